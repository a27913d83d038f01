"""Tests of an order gateway, which `refusal` stands for."""


def refusal(client, code, price):
    check = client.check_order(code, side="buy", quantity=100, price=price)
    return None if check.accepted else check.reasons[0].kind


def test_a_limit_changes_at_midday(flex_feed):
    flex_feed.send_batches({"7203": 2800})
    client = flex_feed.client()
    flex_feed.advance(to="12:00")
    assert refusal(client, "7203", 3400) == "above_limit"
    flex_feed.send_price("7203", 2900)
    flex_feed.wait_for_agents()
    assert refusal(client, "7203", 3400) is None


def test_a_new_listing_has_wide_limits_until_its_first_trade(flex_feed):
    flex_feed.send_batches({"7203": 2800})
    client = flex_feed.client()
    assert refusal(client, "555A", 4000) == "no_such_issue"
    flex_feed.list_issue("555A", 1000)
    flex_feed.wait_for_agents()
    assert refusal(client, "555A", 4000) is None
    flex_feed.send_price("555A", 1300)
    flex_feed.wait_for_agents()
    assert refusal(client, "555A", 4000) == "above_limit"


def test_a_silent_feed_stops_orders_until_it_is_back(flex_feed):
    flex_feed.send_batches({"7203": 2800})
    client = flex_feed.client()
    with flex_feed.fault("silence"):
        flex_feed.advance(120)
    flex_feed.wait_for_agents()
    assert refusal(client, "7203", 2800) == "pending"
    flex_feed.advance(60)
    flex_feed.wait_for_agents()
    assert refusal(client, "7203", 2800) is None


def test_a_delisted_issue_is_gone_the_next_day(flex_feed):
    flex_feed.send_batches({"7203": 2800, "6758": 3400})
    flex_feed.delist("6758")
    assert refusal(client := flex_feed.client(), "6758", 1) is None  # its lower limit is lifted
    flex_feed.roll()
    flex_feed.wait_for_agents()
    assert refusal(client, "6758", 3400) == "no_such_issue"
    assert refusal(client, "7203", 2800) is None


def test_the_evenings_price_counts_from_the_next_day(flex_feed):
    flex_feed.send_batches({"7203": 2800})
    flex_feed.advance(to="17:35")
    flex_feed.send_batches({"7203": 3300})
    assert refusal(client := flex_feed.client(), "7203", 4000) == "above_limit"
    flex_feed.roll()
    flex_feed.wait_for_agents()
    assert refusal(client, "7203", 4000) is None

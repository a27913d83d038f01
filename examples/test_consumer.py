def accepts(client, code, price):  # stands for your own code
    return client.check_order(code, side="buy", quantity=100, price=price).accepted


def test_orders_are_checked_against_the_limits(flex_feed):
    flex_feed.send_batches({"7203": 2800})
    assert not accepts(flex_feed.client(), "7203", 3400)
    flex_feed.send_price("7203", 2900)
    flex_feed.wait_for_issue("7203", upper_limit=3400)
    assert accepts(flex_feed.client(), "7203", 3400)

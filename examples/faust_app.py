"""An ordinary Faust app that prints each issue's limits as they come.

FLEXBUS_BOOTSTRAP_SERVERS=127.0.0.1:9092 python examples/faust_app.py worker --without-web
"""

import faust

from flex_streams.kafka import faust_options
from flex_streams.settings import load_settings
from flexbus import faust_codecs

kafka = load_settings().kafka
faust_codecs.register(kafka)

app = faust.App("limit-printer", **faust_options(kafka))
issues = app.topic(f"{kafka.prefix}.issues", key_type=str, value_serializer="flex_issues", allow_empty=True)


@app.agent(issues)
async def print_limits(stream):
    async for key, issue in stream.items():
        if issue is None:
            print(f"{key} has expired")
        else:
            print(f"{key} is {issue.quality}: {issue.lower_limit} to {issue.upper_limit}")


if __name__ == "__main__":
    app.main()

asyncapi: 3.0.0
info:
  title: flexbus
  version: 0.1.0
  description: |
    The Tokyo Stock Exchange's FLEX issue data on Kafka. Delivery is at least once.

    Keys are UTF-8 and start with the feed's name, `prod` in the examples. Values are Avro: with a schema
    registry in Confluent's framing, under the subject `<topic>-value`, and without one in Avro's
    single-object encoding. These are the schemas of format v2. Topics that are still written in v1 hold
    issues without `origins` and `doubts`, by `avro/v1/issue.avsc`; `flexbus format` says which it is.
    The journal, changelog and marks topics are internal, and not described here.
defaultContentType: application/avro

servers:
  compose:
    host: 127.0.0.1:9092
    protocol: kafka
    description: The broker of docker-compose.yml.
    bindings:
      kafka:
        schemaRegistryUrl: http://127.0.0.1:8081/apis/ccompat/v6

channels:
  events:
    address: "{prefix}.events"
    description: >-
      One decoded message, gap or malformed datagram a record. Drop repeats by `id`.
    parameters:
      prefix: { $ref: "#/components/parameters/prefix" }
    messages:
      Event: { $ref: "#/components/messages/Event" }
    bindings:
      kafka:
        topicConfiguration:
          cleanup.policy: [delete]
  issues:
    address: "{prefix}.issues"
    description: >-
      One record for an issue and business day. Keep the highest `revision`; a null value deletes the key.
    parameters:
      prefix: { $ref: "#/components/parameters/prefix" }
    messages:
      Issue: { $ref: "#/components/messages/Issue" }
    bindings:
      kafka:
        topicConfiguration:
          cleanup.policy: [compact]
  issue-changes:
    address: "{prefix}.issue-changes"
    description: >-
      A listing, a delisting, or changed fields. Drop repeats by `id`.
    parameters:
      prefix: { $ref: "#/components/parameters/prefix" }
    messages:
      IssueChange: { $ref: "#/components/messages/IssueChange" }
    bindings:
      kafka:
        topicConfiguration:
          cleanup.policy: [delete]
  anomalies:
    address: "{prefix}.anomalies"
    description: >-
      An anomaly raised or resolved. For each `id`, keep the highest `revision`.
    parameters:
      prefix: { $ref: "#/components/parameters/prefix" }
    messages:
      Anomaly: { $ref: "#/components/messages/Anomaly" }
    bindings:
      kafka:
        topicConfiguration:
          cleanup.policy: [delete]
  feeds:
    address: "{prefix}.feeds"
    description: >-
      Each group's state and each business day's verdict. Keep the highest `revision`; a stale one is unknown.
    parameters:
      prefix: { $ref: "#/components/parameters/prefix" }
    messages:
      FeedStatus: { $ref: "#/components/messages/FeedStatus" }
    bindings:
      kafka:
        topicConfiguration:
          cleanup.policy: [compact]

operations:
  publish-events:
    action: send
    channel: { $ref: "#/channels/events" }
  publish-issues:
    action: send
    channel: { $ref: "#/channels/issues" }
  publish-issue-changes:
    action: send
    channel: { $ref: "#/channels/issue-changes" }
  publish-anomalies:
    action: send
    channel: { $ref: "#/channels/anomalies" }
  publish-feeds:
    action: send
    channel: { $ref: "#/channels/feeds" }

components:
  parameters:
    prefix:
      description: The operator's topic prefix.
      default: flex
  messages:
    Event:
      payload:
        schemaFormat: application/vnd.apache.avro+json;version=1.9.0
        schema: { $ref: ../schemas/flex_schemas/records/avro/event.avsc }
      bindings:
        kafka:
          key: { type: string, description: "Such as `prod/XTKS/7203`, or `prod/001` for a group." }
    Issue:
      payload:
        schemaFormat: application/vnd.apache.avro+json;version=1.9.0
        schema: { $ref: ../schemas/flex_schemas/records/avro/issue.avsc }
      bindings:
        kafka:
          key: { type: string, description: "Such as `prod/XTKS/7203/2026-01-05`." }
    IssueChange:
      payload:
        schemaFormat: application/vnd.apache.avro+json;version=1.9.0
        schema: { $ref: ../schemas/flex_schemas/records/avro/issue_change.avsc }
      bindings:
        kafka:
          key: { type: string, description: "Such as `prod/XTKS/7203`." }
    Anomaly:
      payload:
        schemaFormat: application/vnd.apache.avro+json;version=1.9.0
        schema: { $ref: ../schemas/flex_schemas/records/avro/anomaly.avsc }
      bindings:
        kafka:
          key: { type: string, description: "Such as `prod`." }
    FeedStatus:
      payload:
        schemaFormat: application/vnd.apache.avro+json;version=1.9.0
        schema: { $ref: ../schemas/flex_schemas/records/avro/feed_status.avsc }
      bindings:
        kafka:
          key: { type: string, description: "Such as `prod`." }

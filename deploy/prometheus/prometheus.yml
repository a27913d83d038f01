global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: flexbus-bridge
    static_configs:
      - targets: [flex-1.example:9310, flex-2.example:9310]
  - job_name: flexbus-agents
    static_configs:
      - targets: [flex-1.example:9311, flex-2.example:9311]

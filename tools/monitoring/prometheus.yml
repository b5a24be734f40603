# Scrapes ippmeter appliances. Put their addresses below, and beside this file the token that they
# share and the certificate to trust.
rule_files:
  - alerts.yml

scrape_configs:
  - job_name: ippmeter
    scrape_interval: 15s
    scheme: https
    authorization:
      credentials_file: ippmeter.token
    tls_config:
      ca_file: ippmeter.crt
    static_configs:
      - targets: ["lab1.example:8620", "lab2.example:8620"]

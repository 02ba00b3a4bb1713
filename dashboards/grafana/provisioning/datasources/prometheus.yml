apiVersion: 1
datasources:
  - name: Prometheus
    uid: prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData:
      # The scrape interval of prometheus.yml, from which Grafana derives its steps and rate windows.
      timeInterval: 5s

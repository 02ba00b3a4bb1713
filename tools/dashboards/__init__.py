"""The source of the Grafana dashboards in dashboards/grafana/dashboards."""

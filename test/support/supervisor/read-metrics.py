"""Prints the samples of the Prometheus text on standard input as JSON."""
import json
import sys

from prometheus_client.parser import text_string_to_metric_families

families = text_string_to_metric_families(sys.stdin.read())
print(json.dumps([sample[:3] for family in families for sample in family.samples]))

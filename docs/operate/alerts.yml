# Prometheus rules for a fleet. They expect the scrape job to be called "nettap". See management.md.
groups:
  - name: nettap
    rules:
      - alert: NettapUnreachable
        expr: up{job="nettap"} == 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer"
      - alert: NettapLinkBlocked
        expr: nettap_link_state{state="blocked"} == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} passes no traffic"
      - alert: NettapLinkBypassed
        expr: nettap_link_state{state="bypass"} == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is out of its link"
      - alert: NettapApplicationFailing
        expr: increase(nettap_app_failures_total[30m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The application of {{ $labels.instance }} crashed or hung; see nettap logs"
      - alert: NettapRebootingOften
        expr: changes(nettap_boots_total[1h]) > 3
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps rebooting"
      - alert: NettapUnplannedReset
        expr: nettap_last_reset_info{cause!~"planned|power"} and ignoring (cause) nettap_uptime_seconds < 3600
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} was reset: {{ $labels.cause }}"
      - alert: NettapProblem
        expr: nettap_problem == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has a problem with {{ $labels.part }}; see nettap status"
      - alert: NettapDataFilling
        expr: nettap_data_free_bytes / nettap_data_size_bytes < 0.1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The data partition of {{ $labels.instance }} is nearly full"
      - alert: NettapUpdateRolledBack
        expr: nettap_update_rolled_back == 1
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} rolled its last update back; see nettap status"
      # Raise the limit if update.poll is above 12h.
      - alert: NettapChannelSilent
        expr: nettap_channel_silence_seconds > 86400
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has not heard from its channel for a day"
      - alert: NettapClockWrong
        expr: abs(nettap_time_seconds - timestamp(nettap_time_seconds)) > 60
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The clock of {{ $labels.instance }} is off by over a minute"

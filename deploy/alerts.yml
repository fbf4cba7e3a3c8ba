# Example alerts for Prometheus, for nodes that are scraped by a job called "weir".
# Name this file under rule_files, and fit the thresholds to your service.
groups:
  - name: weir
    rules:
      - alert: WeirUnreachable
        expr: up{job="weir"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped"
          action: Start weir. Without it nothing drains, though the dataplane may still serve.

      - alert: WeirDown
        expr: weir_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not serving clients"
          action: /health and the log give the cause.

      - alert: WeirDataplaneRestarted
        expr: increase(weir_dataplane_restarts_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The dataplane of {{ $labels.instance }} was replaced"
          action: The log says how the last one ended.

      - alert: WeirRefusingWrites
        expr: >
          rate(weir_journal_full_errors_total[5m]) + rate(weir_held_full_errors_total[5m])
          + rate(weir_store_no_memory_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no room for some writes"
          action: The log names the limit.

      - alert: WeirJournalFilling
        expr: >
          weir_journal_used_bytes / weir_journal_capacity_bytes > 0.9
          or weir_pinned_journal_bytes / weir_pinned_journal_limit_bytes > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The journal of {{ $labels.instance }} is nearly full"
          action: See weirctl status. Speed the drain up, or use weirctl journal resize.

      - alert: WeirHeldMemoryFilling
        expr: >
          (weir_pinned_memory_bytes + weir_pending_memory_bytes) / weir_held_memory_limit_bytes
          > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Pinned items and pending writes on {{ $labels.instance }} are near their cap"
          action: See weirctl status. Speed the drain up, or raise node.memory.

      - alert: WeirJournalSlow
        expr: histogram_quantile(0.99, rate(weir_journal_sync_seconds_bucket[5m])) > 0.25
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The journal of {{ $labels.instance }} is slow to sync"
          action: Durable writes wait for that. Look at its device.

      - alert: WeirDatabaseFailing
        expr: weir_drain_failing == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write to database {{ $labels.database }}"
          action: weirctl drain status gives the error. Writes wait in the journal.

      - alert: WeirDrainLagging
        expr: weir_drain_backlog_age_seconds > 60
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Database {{ $labels.database }} is far behind {{ $labels.instance }}"
          action: See weirctl drain status. The drain may be paused.

      - alert: WeirWritesSetAside
        expr: weir_drain_set_aside > 0
        labels: {severity: critical}
        annotations:
          summary: "Database {{ $labels.database }} refused writes that were acknowledged"
          action: See weirctl drain failed, and then retry or discard them.

      - alert: WeirWorkerSaturated
        expr: rate(weir_worker_busy_seconds_total[5m]) > 0.95
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Worker {{ $labels.worker }} of {{ $labels.instance }} is never idle"
          action: See weirctl top. Add workers, or spread the load over more connections.

      - alert: WeirNearConnectionLimit
        expr: weir_curr_connections / weir_connections_limit > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} will soon refuse connections"
          action: Raise node.connections_max, or find the client that leaks them.

      - alert: WeirDroppingFrames
        expr: rate(weir_nic_missed_total[5m]) > 10
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The DPDK port of {{ $labels.instance }} has no room for some frames"
          action: See weirctl top and weirctl host check.

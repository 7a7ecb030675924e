# Each alert has a section in docs/runbook.md, and tests in e2e/monitoring/alerts.test.yaml.
groups:
  - name: halocast-channels
    rules:
      - alert: HalocastAvailabilityLow
        # The edges' own figure outlasts an outage of the operator, and the operator's counts edges that are not scraped.
        # A channel that has had no input lately has no viewers to lose, so its restarts page nobody.
        expr: |
          (
            sum by (namespace, channel) (rate(halocast_playout_seconds_total{role!="portal", state="playing"}[1m]))
              / sum by (namespace, channel) (rate(halocast_playout_seconds_total{role!="portal", state!="no_input"}[1m]))
            < 0.9
            or min by (namespace, channel) (halocast_channel_availability_ratio) < 0.9
          )
          and on (namespace, channel) max_over_time(halocast_input_up[15m]) == 1
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "The edges of {{ $labels.namespace }}/{{ $labels.channel }} have a stream for only {{ $value | humanizePercentage }} of the time."

      - alert: HalocastEdgesDark
        # One dark edge among hundreds hardly moves the availability.
        expr: |
          (
            max by (namespace, channel) (rate(halocast_playout_seconds_total{role!="portal", state="stalled"}[1m])) > 0.5
            or max by (namespace, channel) (halocast_channel_condition{type="QoSMet", reason=~"EdgesStalled|EdgesDown"})
          )
          and on (namespace, channel) max_over_time(halocast_input_up[15m]) == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.channel }} has edges whose viewers have no stream."

      - alert: HalocastViewersInTrouble
        # One viewer who is cut off counts for 15 s, and so for 75 s here, which is too short to fire.
        expr: max by (namespace, channel, trouble) (max_over_time(halocast_channel_troubled_viewers[1m])) > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Viewers of {{ $labels.namespace }}/{{ $labels.channel }} keep losing the stream although their edges have it: {{ $labels.trouble }}."

      - alert: HalocastViewersStalling
        # Pages report this themselves. It takes three of them, since one may have a bad connection of its own.
        expr: |
          sum by (namespace, channel, site) (rate(halocast_playback_stalled_seconds_total[2m]))
            / (
              sum by (namespace, channel, site) (rate(halocast_playback_stalled_seconds_total[2m]))
                + sum by (namespace, channel, site) (rate(halocast_playback_played_seconds_total[2m]))
              >= 2.5
            )
          >= 0.05
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The picture stands for {{ $value | humanizePercentage }} of the time for viewers of {{ $labels.namespace }}/{{ $labels.channel }} at the site {{ $labels.site }}."

      - alert: HalocastOverloaded
        # The condition covers outside edges too, which are not scraped.
        expr: max by (namespace, channel) (halocast_channel_condition{type="Overloaded", status="True"}) > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Pods or edges of {{ $labels.namespace }}/{{ $labels.channel }} are short of CPU."

      - alert: HalocastContinuityLow
        # The target comes from the operator, and is remembered so that the alert outlasts an outage of it.
        # Outside edges are not scraped, so what they report to the source counts too.
        expr: |
          sum by (namespace, channel) (rate(halocast_blocks_total{role="edge", outcome="on_time"}[1m]))
            / sum by (namespace, channel) (rate(halocast_blocks_total{role="edge"}[1m]))
          < (
            min by (namespace, channel) (halocast_channel_continuity_target_ratio)
              or min by (namespace, channel) (last_over_time(halocast_channel_continuity_target_ratio[1h]))
          )
          or min by (namespace, channel) (avg_over_time(halocast_channel_continuity_ratio[1m]))
            < min by (namespace, channel) (halocast_channel_continuity_target_ratio)
            and on (namespace, channel) halocast_outside_edges > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.channel }} has {{ $value | humanizePercentage }} of its blocks on time, which is under its target."

      - alert: HalocastInputLost
        # A channel that waits for its event has had no input, and one that is deleted has neither edges nor conditions.
        # A standby's input is not on the air.
        expr: |
          max by (namespace, channel) (max_over_time(halocast_input_up[15m])) == 1
            unless on (namespace, channel) (halocast_input_up == 1 unless on (namespace, channel, pod) halocast_source_active == 0)
            and on (namespace, channel) (halocast_viewers or halocast_channel_condition)
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.channel }} was live, and now has no input."

      - alert: HalocastInputStillLost
        expr: |
          max by (namespace, channel) (max_over_time(halocast_input_up[1d])) == 1
            unless on (namespace, channel) max_over_time(halocast_input_up[15m]) == 1
            and on (namespace, channel) (halocast_viewers or halocast_channel_condition)
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.channel }} was live in the last day, and has had no input for 15 minutes."

      - alert: HalocastInputDegraded
        expr: max by (namespace, channel, reason) (halocast_channel_condition{type="InputDegraded"})
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.channel }} is on the air with a failing input: {{ $labels.reason }}."

      - alert: HalocastStandbyNotReady
        # The reason is left out, so that a standby which goes from one fault to another still fires.
        expr: max by (namespace, channel) (halocast_channel_condition{type="StandbyReady", status="False"})
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.channel }} has no standby source that could take over."
      - alert: HalocastEdgeStarved
        expr: |
          sum by (namespace, channel, pod) (rate(halocast_blocks_total{role="edge", outcome="on_time"}[1m]))
            / sum by (namespace, channel, pod) (rate(halocast_blocks_total{role="edge"}[1m]))
          < 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The edge {{ $labels.namespace }}/{{ $labels.pod }} has only {{ $value | humanizePercentage }} of its blocks on time."

      - alert: HalocastPortalDown
        # It needs no input, since viewers open the link before the event starts. A stalled portal stays in its Service.
        # The portals' own figure outlasts an outage of the operator. A channel that was made suspended has no pods.
        expr: |
          (
            max by (namespace, channel) (halocast_channel_portals{state="ready"}) == 0
              unless on (namespace, channel) halocast_channel_condition{type="Ready", reason="Suspended"}
          )
          or max by (namespace, channel) (halocast_channel_portals{state="stalled"}) > 0
          or (
            max by (namespace, channel) (rate(halocast_playout_seconds_total{role="portal", state="stalled"}[1m])) > 0.5
              and on (namespace, channel) max_over_time(halocast_input_up[15m]) == 1
          )
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The link of {{ $labels.namespace }}/{{ $labels.channel }} fails viewers: no portal is ready, or one gets no stream."

      - alert: HalocastZoneWithoutEdge
        expr: max by (namespace, channel, zone) (halocast_channel_zone_without_edge)
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The zone {{ $labels.zone }} of {{ $labels.namespace }}/{{ $labels.channel }} has no healthy edge, so all of its viewers play over the WAN."

      - alert: HalocastEdgesCutOff
        expr: max by (namespace, channel) (halocast_channel_condition{type="QoSMet", reason="EdgesCutOff"})
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.channel }} has running edges that cannot reach its source."

      - alert: HalocastChannelNotReady
        expr: max by (namespace, channel) (halocast_channel_condition{type="Ready", status="False", reason!~"InputMissing|Suspended"})
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.channel }} has not been ready for five minutes."

      - alert: HalocastPoolNotReady
        expr: max by (namespace, pool) (halocast_pool_condition{type="Ready", status="False", reason!="Suspended"})
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The pool {{ $labels.namespace }}/{{ $labels.pool }} has not been ready for five minutes."

      - alert: HalocastScalingLimited
        expr: max by (namespace, channel) (halocast_channel_condition{type="ScalingLimited", status="True"})
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.channel }} needs pods that it cannot get."

      - alert: HalocastForgedBlocks
        expr: sum by (namespace, channel) (rate(halocast_forged_blocks_total[5m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "Peers of {{ $labels.namespace }}/{{ $labels.channel }} are dropping blocks that its source did not sign."

      - alert: HalocastEdgeBlacklisted
        expr: sum by (namespace, channel) (increase(halocast_blacklistings_total[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "An edge of {{ $labels.namespace }}/{{ $labels.channel }} was put out for cheating."

      - alert: HalocastInvitationExpiring
        expr: min by (namespace, channel) (halocast_invitation_expiry_timestamp_seconds > 0) - time() < 7 * 86400
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "An outside edge of {{ $labels.namespace }}/{{ $labels.channel }} will be put out within a week, when its invitation expires."

      - alert: HalocastHttpsFailing
        # The condition covers outside edges, which are not scraped.
        expr: |
          sum by (namespace, channel, role) (halocast_https_certificate_state{state="unusable"}) > 0
            or on (namespace, channel)
              max by (namespace, channel) (halocast_channel_condition{type="HttpsDegraded", reason="CertificateUnusable"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "HTTPS does not work on {{ if $labels.role }}{{ $value }} of the {{ $labels.role }}s{{ else }}some edges{{ end }} of {{ $labels.namespace }}/{{ $labels.channel }}, for lack of a usable certificate."

      - alert: HalocastHttpsCertificateAtRisk
        expr: |
          sum by (namespace, channel) (halocast_https_certificate_state{state=~"expiring|renewal_refused"}) > 0
            or max by (namespace, channel) (
              halocast_channel_condition{type="HttpsDegraded", reason=~"CertificateExpiring|RenewalRefused"}
            )
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "A certificate for HTTPS in {{ $labels.namespace }}/{{ $labels.channel }} expires soon, or its renewal was refused."

      - alert: HalocastRewindDegraded
        expr: max by (namespace, channel) (halocast_channel_condition{type="RewindDegraded", status="True"}) > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Late viewers of {{ $labels.namespace }}/{{ $labels.channel }} may not be able to rewind."

  - name: halocast-rosters
    rules:
      - alert: HalocastEdgeGone
        # When many go at once the cause is a common one, and the next alert takes the place of these.
        expr: |
          max by (namespace, kind, name, edge, site) (halocast_roster_edge_troubled_since_timestamp_seconds{state=~"lost|stopped"})
            unless on (namespace, kind, name)
              sum by (namespace, kind, name) (max by (namespace, kind, name, state) (halocast_roster_edges{state=~"lost|stopped"})) > 20
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The edge {{ $labels.edge }}{{ if $labels.site }} at {{ $labels.site }}{{ end }} of {{ $labels.namespace }}/{{ $labels.name }} has gone."

      - alert: HalocastManyEdgesGone
        expr: sum by (namespace, kind, name) (max by (namespace, kind, name, state) (halocast_roster_edges{state=~"lost|stopped"})) > 20
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} edges of {{ $labels.namespace }}/{{ $labels.name }} have gone."

      - alert: HalocastEdgeWithoutPicture
        expr: |
          max by (namespace, kind, name, edge, site) (halocast_roster_edge_troubled_since_timestamp_seconds{state="stalled"})
            unless on (namespace, kind, name) halocast_roster_edges{state="stalled"} > 20
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The edge {{ $labels.edge }}{{ if $labels.site }} at {{ $labels.site }}{{ end }} of {{ $labels.namespace }}/{{ $labels.name }} is connected, but has no picture."

      - alert: HalocastManyEdgesWithoutPicture
        expr: max by (namespace, kind, name) (halocast_roster_edges{state="stalled"}) > 20
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} edges of {{ $labels.namespace }}/{{ $labels.name }} are connected, but have no picture."

      - alert: HalocastRosterUnknown
        # Without this, a registrar that is down would silence the alerts above.
        expr: |
          max by (namespace, kind, name) (halocast_roster_edges{state="unknown"}) > 0
            unless on (namespace, kind, name) halocast_roster_edges{state=~"online|stalled"} > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Nothing is known of {{ $value }} edges of {{ $labels.namespace }}/{{ $labels.name }}, because its registrar does not report."

  - name: halocast-files
    rules:
      - alert: HalocastDistributionStalled
        # The reason is left out, so that a source which cycles between errors does not restart the wait.
        expr: |
          max by (namespace, distribution) (
            halocast_distribution_condition{type="Stalled", status="True"}
            or halocast_distribution_condition{type="Ready", reason=~"OriginFailing|EdgesBlocked|RegistrarUnreachable|SteeringFailed|PoolMissing"}
          )
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The files of {{ $labels.namespace }}/{{ $labels.distribution }} cannot reach every edge until someone acts."

      - alert: HalocastDeadlineAtRisk
        # An edge that is switched off is no risk while the deadline is far away.
        expr: |
          max by (namespace, distribution) (
            halocast_distribution_condition{type="OnSchedule", reason="DeadlineImpossible"}
            or halocast_distribution_condition{type="OnSchedule", reason=~"EdgesMissing|NoReport|VersionFailed"}
              and on (namespace, distribution) halocast_distribution_deadline_timestamp_seconds - time() < 2 * 3600
          )
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Some edges will not have the files of {{ $labels.namespace }}/{{ $labels.distribution }} by the deadline."

      - alert: HalocastDeadlineMissed
        expr: max by (namespace, distribution) (halocast_distribution_condition{type="OnSchedule", reason="DeadlineMissed"})
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The deadline of {{ $labels.namespace }}/{{ $labels.distribution }} has passed, and some edges lack its files."

  - name: halocast-operator
    rules:
      - alert: HalocastNoLeader
        expr: max by (namespace) (halocast_operator_leader) == 0 or absent(halocast_operator_leader)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No operator is leading. Channels stream on, but none is scaled or repaired.

      - alert: HalocastOperatorFailing
        expr: |
          max by (namespace, pod) (halocast_operator_failing_watches) > 0
            or sum by (namespace, pod) (rate(halocast_operator_reconciles_total{result="error"}[2m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The operator {{ $labels.namespace }}/{{ $labels.pod }} keeps failing to read or write the API server."

rule_files: [../../charts/halocast/files/alerts.yaml]
evaluation_interval: 15s
tests:
  - name: a blackout of a minute alerts without the operator, although no block is missed
    interval: 15s
    input_series:
      - series: halocast_playout_seconds_total{namespace="live", channel="tv", pod="a", state="playing"}
        values: 0+15x8 120x3 135+15x20
      - series: halocast_playout_seconds_total{namespace="live", channel="tv", pod="a", state="stalled"}
        values: 0x8 15+15x3 60x20
      - series: halocast_input_up{namespace="live", channel="tv"}
        values: 1x8 stale
      - series: halocast_blocks_total{namespace="live", channel="tv", role="edge", pod="a", outcome="on_time"}
        values: 0+600x8 4800x3 5400+600x20
    alert_rule_test:
      - { alertname: HalocastAvailabilityLow, eval_time: 2m }
      - { alertname: HalocastContinuityLow, eval_time: 3m }
      - alertname: HalocastAvailabilityLow
        eval_time: 3m
        exp_alerts:
          - exp_labels: { namespace: live, channel: tv, severity: critical }
            exp_annotations: { summary: "The edges of live/tv have a stream for only 0% of the time." }
      - { alertname: HalocastAvailabilityLow, eval_time: 5m }

  - name: a gap of 3 s, an input that ends and the restart of an idle channel are no loss of availability
    interval: 15s
    input_series:
      - series: halocast_playout_seconds_total{namespace="live", channel="blip", pod="a", state="playing"}
        values: 0+15x8 132+15x20
      - series: halocast_playout_seconds_total{namespace="live", channel="blip", pod="a", state="stalled"}
        values: 0x8 3x20
      - series: halocast_channel_availability_ratio{namespace="live", channel="blip"}
        values: 1x8 0 0.8 1x20
      - series: halocast_input_up{namespace="live", channel="blip"}
        values: 1x30
      - series: halocast_playout_seconds_total{namespace="live", channel="ended", pod="b", state="playing"}
        values: 0+15x8 120x20
      - series: halocast_playout_seconds_total{namespace="live", channel="ended", pod="b", state="no_input"}
        values: 0x8 15+15x20
      - series: halocast_playout_seconds_total{namespace="live", channel="ended", pod="b", state="stalled"}
        values: 0x30
      - series: halocast_input_up{namespace="live", channel="ended"}
        values: 1x8 0x20
      - series: halocast_playout_seconds_total{namespace="live", channel="idle", pod="c", state="playing"}
        values: 0x30
      - series: halocast_playout_seconds_total{namespace="live", channel="idle", pod="c", state="no_input"}
        values: 0+15x4 60x25
      - series: halocast_playout_seconds_total{namespace="live", channel="idle", pod="c", state="stalled"}
        values: 0x4 15+15x25
      - series: halocast_input_up{namespace="live", channel="idle"}
        values: 0x4 stale
      - series: halocast_channel_availability_ratio{namespace="live", channel="idle"}
        values: 0x30
    alert_rule_test:
      - { alertname: HalocastAvailabilityLow, eval_time: 3m }
      - { alertname: HalocastAvailabilityLow, eval_time: 6m }
      - { alertname: HalocastEdgesDark, eval_time: 3m }
      - { alertname: HalocastEdgesDark, eval_time: 6m }

  - name: edges that cannot be scraped alert through the operator, and one dark edge among many alerts too
    interval: 15s
    input_series:
      - series: halocast_playout_seconds_total{namespace="live", channel="frozen", pod="a", state="playing"}
        values: 0+15x20
      - series: halocast_playout_seconds_total{namespace="live", channel="frozen", pod="a", state="stalled"}
        values: 0x20
      - series: halocast_channel_availability_ratio{namespace="live", channel="frozen"}
        values: 0.5x20
      - series: halocast_input_up{namespace="live", channel="frozen"}
        values: 1x20
      - series: halocast_channel_condition{namespace="live", channel="frozen", type="QoSMet", status="False", reason="EdgesDown"}
        values: 1x20
      - series: halocast_playout_seconds_total{namespace="live", channel="shops", pod="all-the-others", state="playing"}
        values: 0+4485x20
      - series: halocast_playout_seconds_total{namespace="live", channel="shops", pod="all-the-others", state="stalled"}
        values: 0x20
      - series: halocast_playout_seconds_total{namespace="live", channel="shops", pod="shop-7", state="playing"}
        values: 0x20
      - series: halocast_playout_seconds_total{namespace="live", channel="shops", pod="shop-7", state="stalled"}
        values: 0+15x20
      - series: halocast_input_up{namespace="live", channel="shops"}
        values: 1x20
    alert_rule_test:
      - alertname: HalocastAvailabilityLow
        eval_time: 3m
        exp_alerts:
          - exp_labels: { namespace: live, channel: frozen, severity: critical }
            exp_annotations: { summary: "The edges of live/frozen have a stream for only 50% of the time." }
      - { alertname: HalocastEdgesDark, eval_time: 45s }
      - alertname: HalocastEdgesDark
        eval_time: 3m
        exp_alerts:
          - exp_labels: { namespace: live, channel: frozen, severity: critical }
            exp_annotations: { summary: "live/frozen has edges whose viewers have no stream." }
          - exp_labels: { namespace: live, channel: shops, severity: critical }
            exp_annotations: { summary: "live/shops has edges whose viewers have no stream." }

  - name: viewers who keep being turned away alert, and one viewer who is cut off does not
    interval: 15s
    input_series:
      - series: halocast_channel_troubled_viewers{namespace="live", channel="tv", trouble="turned_away"}
        values: 40 0 0 40 0 0 40 0 0 40 0 0 40
      - series: halocast_channel_troubled_viewers{namespace="live", channel="tv", trouble="cut_off"}
        values: 0 1 1 0x10
    alert_rule_test:
      - { alertname: HalocastViewersInTrouble, eval_time: 1m }
      - alertname: HalocastViewersInTrouble
        eval_time: 2m30s
        exp_alerts:
          - exp_labels: { namespace: live, channel: tv, trouble: turned_away, severity: warning }
            exp_annotations:
              { summary: "Viewers of live/tv keep losing the stream although their edges have it: turned_away." }

  - name: a lasting shortage of CPU alerts, and a short one does not
    interval: 15s
    input_series:
      - series: halocast_channel_condition{namespace="live", channel="tv", type="Overloaded", status="True", reason="ShortOfCpu"}
        values: 1x12
      - series: halocast_channel_condition{namespace="live", channel="blip", type="Overloaded", status="True", reason="ShortOfCpu"}
        values: 1 1 stale
    alert_rule_test:
      - { alertname: HalocastOverloaded, eval_time: 1m }
      - alertname: HalocastOverloaded
        eval_time: 2m30s
        exp_alerts:
          - exp_labels: { namespace: live, channel: tv, severity: warning }
            exp_annotations: { summary: "Pods or edges of live/tv are short of CPU." }

  - name: continuity is judged against each channel's own target, even after the operator has gone
    interval: 15s
    input_series:
      - series: halocast_blocks_total{namespace="live", channel="strict", role="edge", pod="a", outcome="on_time"}
        values: 0+990x80
      - series: halocast_blocks_total{namespace="live", channel="strict", role="edge", pod="a", outcome="lost"}
        values: 0+10x80
      - series: halocast_blocks_total{namespace="live", channel="lax", role="edge", pod="b", outcome="on_time"}
        values: 0+990x80
      - series: halocast_blocks_total{namespace="live", channel="lax", role="edge", pod="b", outcome="late"}
        values: 0+10x80
      - series: halocast_blocks_total{namespace="live", channel="idle", role="edge", pod="c", outcome="on_time"}
        values: 0x80
      - series: halocast_channel_continuity_target_ratio{namespace="live", channel="strict"}
        values: 0.999x8 stale
      - series: halocast_channel_continuity_target_ratio{namespace="live", channel="lax"}
        values: 0.95x80
      - series: halocast_channel_continuity_target_ratio{namespace="live", channel="idle"}
        values: 0.999x80
    alert_rule_test:
      - { alertname: HalocastContinuityLow, eval_time: 1m }
      - { alertname: HalocastEdgeStarved, eval_time: 15m }
      - alertname: HalocastContinuityLow
        eval_time: 15m
        exp_alerts:
          - exp_labels: { namespace: live, channel: strict, severity: critical }
            exp_annotations: { summary: "live/strict has 99% of its blocks on time, which is under its target." }

  - name: a channel whose edges are all outside, and not scraped, alerts on its continuity and its input
    interval: 15s
    input_series:
      - { series: 'halocast_outside_edges{namespace="live", channel="shops", nat="cone"}', values: 5x40 }
      - { series: 'halocast_outside_edges{namespace="live", channel="sound", nat="cone"}', values: 5x40 }
      - { series: 'halocast_channel_continuity_ratio{namespace="live", channel="shops"}', values: 0.9x40 }
      - { series: 'halocast_channel_continuity_ratio{namespace="live", channel="sound"}', values: 1x40 }
      - { series: 'halocast_channel_continuity_target_ratio{namespace="live", channel="shops"}', values: 0.999x40 }
      - { series: 'halocast_channel_continuity_target_ratio{namespace="live", channel="sound"}', values: 0.999x40 }
      - { series: 'halocast_input_up{namespace="live", channel="shops"}', values: 1x20 0x20 }
      - { series: 'halocast_channel_condition{namespace="live", channel="shops", type="Ready"}', values: 1x40 }
    alert_rule_test:
      - { alertname: HalocastInputLost, eval_time: 4m }
      - alertname: HalocastContinuityLow
        eval_time: 4m
        exp_alerts:
          - exp_labels: { namespace: live, channel: shops, severity: critical }
            exp_annotations: { summary: "live/shops has 90% of its blocks on time, which is under its target." }
      - alertname: HalocastInputLost
        eval_time: 7m
        exp_alerts:
          - exp_labels: { namespace: live, channel: shops, severity: critical }
            exp_annotations: { summary: "live/shops was live, and now has no input." }

  - name: one starved edge is named
    interval: 15s
    input_series:
      - series: halocast_blocks_total{namespace="live", channel="tv", role="edge", pod="shop-7", outcome="on_time"}
        values: 0+300x40
      - series: halocast_blocks_total{namespace="live", channel="tv", role="edge", pod="shop-7", outcome="lost"}
        values: 0+300x40
    alert_rule_test:
      - alertname: HalocastEdgeStarved
        eval_time: 6m
        exp_alerts:
          - exp_labels: { namespace: live, channel: tv, pod: shop-7, severity: warning }
            exp_annotations: { summary: The edge live/shop-7 has only 50% of its blocks on time. }

  - name: input that stops, or whose source vanishes, alerts; a channel that waits or is deleted does not
    interval: 15s
    input_series:
      - { series: 'halocast_input_up{namespace="live", channel="stopped"}', values: 1x8 0x100 }
      - { series: 'halocast_input_up{namespace="live", channel="vanished"}', values: 1x8 stale }
      - { series: 'halocast_input_up{namespace="live", channel="waiting"}', values: 0x100 }
      - { series: 'halocast_input_up{namespace="live", channel="deleted"}', values: 1x8 stale }
      - { series: 'halocast_viewers{namespace="live", channel="stopped"}', values: 0x100 }
      - { series: 'halocast_viewers{namespace="live", channel="vanished"}', values: 0x100 }
      - { series: 'halocast_viewers{namespace="live", channel="waiting"}', values: 0x100 }
      - { series: 'halocast_viewers{namespace="live", channel="deleted"}', values: 0x8 stale }
    alert_rule_test:
      - { alertname: HalocastInputLost, eval_time: 2m }
      - { alertname: HalocastInputLost, eval_time: 20m }
      - { alertname: HalocastInputStillLost, eval_time: 10m }
      - alertname: HalocastInputStillLost
        eval_time: 20m
        exp_alerts:
          - exp_labels: { namespace: live, channel: stopped, severity: warning }
            exp_annotations: { summary: "live/stopped was live in the last day, and has had no input for 15 minutes." }
          - exp_labels: { namespace: live, channel: vanished, severity: warning }
            exp_annotations: { summary: "live/vanished was live in the last day, and has had no input for 15 minutes." }
      - alertname: HalocastInputLost
        eval_time: 3m
        exp_alerts:
          - exp_labels: { namespace: live, channel: stopped, severity: critical }
            exp_annotations: { summary: "live/stopped was live, and now has no input." }
          - exp_labels: { namespace: live, channel: vanished, severity: critical }
            exp_annotations: { summary: "live/vanished was live, and now has no input." }

  - name: conditions alert when they last, through a change of reason
    interval: 15s
    input_series:
      - series: halocast_channel_condition{namespace="live", channel="tv", type="Ready", status="False", reason="PodsNotReady"}
        values: 1x10 stale
      - series: halocast_channel_condition{namespace="live", channel="tv", type="Ready", status="False", reason="PodsFailing"}
        values: _x11 1x30
      - series: halocast_channel_condition{namespace="live", channel="early", type="Ready", status="False", reason="InputMissing"}
        values: 1x40
      - series: halocast_channel_condition{namespace="live", channel="tv", type="ScalingLimited", status="True", reason="MaxPods"}
        values: 1x40
      - series: halocast_channel_condition{namespace="live", channel="early", type="ScalingLimited", status="False", reason="WithinLimits"}
        values: 1x40
      - series: halocast_channel_condition{namespace="live", channel="tv", type="QoSMet", status="False", reason="EdgesCutOff"}
        values: 1x40
      - series: halocast_channel_condition{namespace="live", channel="tv", type="InputDegraded", status="True", reason="OnBackup"}
        values: 1x40
    alert_rule_test:
      - { alertname: HalocastInputDegraded, eval_time: 30s }
      - alertname: HalocastInputDegraded
        eval_time: 2m
        exp_alerts:
          - exp_labels: { namespace: live, channel: tv, reason: OnBackup, severity: warning }
            exp_annotations: { summary: "live/tv is on the air with a failing input: OnBackup." }
      - { alertname: HalocastChannelNotReady, eval_time: 4m }
      - { alertname: HalocastScalingLimited, eval_time: 4m }
      - { alertname: HalocastEdgesCutOff, eval_time: 30s }
      - alertname: HalocastChannelNotReady
        eval_time: 6m
        exp_alerts:
          - exp_labels: { namespace: live, channel: tv, severity: warning }
            exp_annotations: { summary: live/tv has not been ready for five minutes. }
      - alertname: HalocastScalingLimited
        eval_time: 6m
        exp_alerts:
          - exp_labels: { namespace: live, channel: tv, severity: warning }
            exp_annotations: { summary: live/tv needs pods that it cannot get. }
      - alertname: HalocastEdgesCutOff
        eval_time: 2m
        exp_alerts:
          - exp_labels: { namespace: live, channel: tv, severity: critical }
            exp_annotations: { summary: live/tv has running edges that cannot reach its source. }

  - name: one forged block alerts
    interval: 15s
    input_series:
      - { series: 'halocast_forged_blocks_total{namespace="live", channel="tv"}', values: 0x8 1x40 }
    alert_rule_test:
      - { alertname: HalocastForgedBlocks, eval_time: 1m }
      - alertname: HalocastForgedBlocks
        eval_time: 3m
        exp_alerts:
          - exp_labels: { namespace: live, channel: tv, severity: warning }
            exp_annotations: { summary: Peers of live/tv are dropping blocks that its source did not sign. }

  - name: a blacklisting alerts, and so does an invitation's last week, but not the lack of one
    interval: 15s
    input_series:
      - { series: 'halocast_blacklistings_total{namespace="live", channel="tv", offence="forging"}', values: 0x8 1x80 }
      - { series: 'halocast_invitation_expiry_timestamp_seconds{namespace="live", channel="tv"}', values: 605400x90 }
      - { series: 'halocast_invitation_expiry_timestamp_seconds{namespace="live", channel="in"}', values: 0x90 }
    alert_rule_test:
      - { alertname: HalocastEdgeBlacklisted, eval_time: 1m }
      - { alertname: HalocastInvitationExpiring, eval_time: 9m }
      - alertname: HalocastEdgeBlacklisted
        eval_time: 3m
        exp_alerts:
          - exp_labels: { namespace: live, channel: tv, severity: warning }
            exp_annotations: { summary: An edge of live/tv was put out for cheating. }
      - alertname: HalocastInvitationExpiring
        eval_time: 18m
        exp_alerts:
          - exp_labels: { namespace: live, channel: tv, severity: warning }
            exp_annotations:
              summary: An outside edge of live/tv will be put out within a week, when its invitation expires.

  - name: a certificate that comes a minute late is quiet, and one that is bad, expiring or not renewed is not
    interval: 15s
    input_series:
      - series: 'halocast_https_certificate_state{namespace="live", channel="tv", role="edge", pod="a", state="unusable"}'
        values: 1x4 0x35 1x60
      - series: 'halocast_https_certificate_state{namespace="live", channel="tv", role="edge", pod="b", state="unusable"}'
        values: 0x100
      - series: 'halocast_https_certificate_state{namespace="live", channel="tv", role="edge", pod="b", state="valid"}'
        values: 1x100
      - series: 'halocast_https_certificate_state{namespace="live", channel="old", role="edge", pod="a", state="expiring"}'
        values: 1x100
      - series: 'halocast_https_certificate_state{namespace="live", channel="new", role="edge", pod="a", state="renewal_refused"}'
        values: 1x100
    alert_rule_test:
      - { alertname: HalocastHttpsFailing, eval_time: 3m }
      - { alertname: HalocastHttpsCertificateAtRisk, eval_time: 9m }
      - alertname: HalocastHttpsFailing
        eval_time: 14m
        exp_alerts:
          - exp_labels: { namespace: live, channel: tv, role: edge, severity: critical }
            exp_annotations:
              summary: HTTPS does not work on 1 of the edges of live/tv, for lack of a usable certificate.
      - alertname: HalocastHttpsCertificateAtRisk
        eval_time: 14m
        exp_alerts:
          - exp_labels: { namespace: live, channel: old, severity: warning }
            exp_annotations:
              { summary: "A certificate for HTTPS in live/old expires soon, or its renewal was refused." }
          - exp_labels: { namespace: live, channel: new, severity: warning }
            exp_annotations:
              { summary: "A certificate for HTTPS in live/new expires soon, or its renewal was refused." }

  - name: a change of leader is quiet, and a lasting lack of one or a failing watch is not
    interval: 15s
    input_series:
      - { series: 'halocast_operator_leader{namespace="system", pod="a"}', values: 1x8 stale }
      - { series: 'halocast_operator_leader{namespace="system", pod="b"}', values: 0x10 1x50 0x20 }
      - { series: 'halocast_operator_failing_watches{namespace="system", pod="b"}', values: 0x10 1x50 0x20 }
    alert_rule_test:
      - { alertname: HalocastNoLeader, eval_time: 5m }
      - { alertname: HalocastOperatorFailing, eval_time: 5m }
      - alertname: HalocastOperatorFailing
        eval_time: 14m
        exp_alerts:
          - exp_labels: { namespace: system, pod: b, severity: warning }
            exp_annotations: { summary: The operator system/b keeps failing to read or write the API server. }
      - alertname: HalocastNoLeader
        eval_time: 19m
        exp_alerts:
          - exp_labels: { namespace: system, severity: critical }
            exp_annotations: { summary: "No operator is leading. Channels stream on, but none is scaled or repaired." }
      - alertname: HalocastNoLeader
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "No operator is leading. Channels stream on, but none is scaled or repaired." }

  - name: a standby that cannot take over alerts, and one that is being replaced does not
    interval: 15s
    input_series:
      - series: halocast_channel_condition{namespace="live", channel="tv", type="StandbyReady", status="False", reason="StandbyStarting"}
        values: 1x4 stale
      - series: halocast_channel_condition{namespace="live", channel="tv", type="StandbyReady", status="False", reason="CannotTakeOver"}
        values: _x5 1x20
      - series: halocast_channel_condition{namespace="live", channel="rolled", type="StandbyReady", status="False", reason="StandbyStarting"}
        values: 1x4 stale
      - series: halocast_channel_condition{namespace="live", channel="rolled", type="StandbyReady", status="True", reason="SameBytes"}
        values: _x5 1x20
    alert_rule_test:
      - { alertname: HalocastStandbyNotReady, eval_time: 1m }
      - alertname: HalocastStandbyNotReady
        eval_time: 2m30s
        exp_alerts:
          - exp_labels: { namespace: live, channel: tv, severity: warning }
            exp_annotations: { summary: "live/tv has no standby source that could take over." }

  - name: a portal alerts when none is ready or one is stalled, but not while one of two is replaced
    interval: 15s
    input_series:
      - { series: 'halocast_channel_portals{namespace="live", channel="down", state="ready"}', values: 2x4 0x20 }
      - { series: 'halocast_channel_portals{namespace="live", channel="down", state="stalled"}', values: 0x25 }
      - { series: 'halocast_channel_portals{namespace="live", channel="hung", state="ready"}', values: 2x4 1x20 }
      - { series: 'halocast_channel_portals{namespace="live", channel="hung", state="stalled"}', values: 0x4 1x20 }
      - { series: 'halocast_channel_portals{namespace="live", channel="half", state="ready"}', values: 2x4 1x20 }
      - { series: 'halocast_channel_portals{namespace="live", channel="half", state="stalled"}', values: 0x25 }
    alert_rule_test:
      - { alertname: HalocastPortalDown, eval_time: 2m }
      - alertname: HalocastPortalDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { namespace: live, channel: down, severity: critical }
            exp_annotations:
              summary: "The link of live/down fails viewers: no portal is ready, or one gets no stream."
          - exp_labels: { namespace: live, channel: hung, severity: critical }
            exp_annotations:
              summary: "The link of live/hung fails viewers: no portal is ready, or one gets no stream."

  - name: a zone that stays without an edge alerts by name, and one whose edge restarts does not
    interval: 15s
    input_series:
      - { series: 'halocast_channel_zone_without_edge{namespace="live", channel="tv", zone="leeds"}', values: 1x20 }
      - { series: 'halocast_channel_zone_without_edge{namespace="live", channel="tv", zone="york"}', values: 1x3 stale }
    alert_rule_test:
      - { alertname: HalocastZoneWithoutEdge, eval_time: 1m }
      - alertname: HalocastZoneWithoutEdge
        eval_time: 3m
        exp_alerts:
          - exp_labels: { namespace: live, channel: tv, zone: leeds, severity: warning }
            exp_annotations:
              summary: "The zone leeds of live/tv has no healthy edge, so all of its viewers play over the WAN."

  - name: a disk that stays full alerts, and one damaged file does not
    interval: 15s
    input_series:
      - series: 'halocast_channel_condition{namespace="live", channel="tv", type="RewindDegraded", status="True"}'
        values: 1x20
      - series: 'halocast_channel_condition{namespace="live", channel="news", type="RewindDegraded", status="True"}'
        values: 1x4 stale
    alert_rule_test:
      - { alertname: HalocastRewindDegraded, eval_time: 1m }
      - alertname: HalocastRewindDegraded
        eval_time: 3m
        exp_alerts:
          - exp_labels: { namespace: live, channel: tv, severity: warning }
            exp_annotations: { summary: "Late viewers of live/tv may not be able to rewind." }

  - name: only the active source's input counts as being on the air
    interval: 15s
    input_series:
      - { series: 'halocast_viewers{namespace="live", channel="tv"}', values: 1x20 }
      - { series: 'halocast_input_up{namespace="live", channel="tv", pod="a"}', values: 1x8 0x12 }
      - { series: 'halocast_source_active{namespace="live", channel="tv", pod="a"}', values: 1x20 }
      - { series: 'halocast_input_up{namespace="live", channel="tv", pod="b"}', values: 0x8 1x12 }
      - { series: 'halocast_source_active{namespace="live", channel="tv", pod="b"}', values: 0x20 }
    alert_rule_test:
      - { alertname: HalocastInputLost, eval_time: 2m }
      - alertname: HalocastInputLost
        eval_time: 4m
        exp_alerts:
          - exp_labels: { namespace: live, channel: tv, severity: critical }
            exp_annotations: { summary: "live/tv was live, and now has no input." }

  - name: a site whose pages stall alerts over all portals, and a few stalls or one bad connection do not
    interval: 15s
    input_series:
      - series: halocast_playback_played_seconds_total{namespace="live", channel="tv", pod="a", site="leeds", via="edge"}
        values: 0+135x60
      - series: halocast_playback_played_seconds_total{namespace="live", channel="tv", pod="b", site="leeds", via="portal"}
        values: 0+135x60
      - series: halocast_playback_stalled_seconds_total{namespace="live", channel="tv", pod="a", site="leeds"}
        values: 0+30x24 720x36
      - series: halocast_playback_played_seconds_total{namespace="live", channel="tv", pod="a", site="york", via="edge"}
        values: 0+1500x60
      - series: halocast_playback_stalled_seconds_total{namespace="live", channel="tv", pod="a", site="york"}
        values: 0+15x60
      - series: halocast_playback_played_seconds_total{namespace="live", channel="tv", pod="a", site="(none)", via="cdn"}
        values: 0+15x60
      - series: halocast_playback_stalled_seconds_total{namespace="live", channel="tv", pod="a", site="(none)"}
        values: 0+15x60
    alert_rule_test:
      - { alertname: HalocastViewersStalling, eval_time: 1m }
      - alertname: HalocastViewersStalling
        eval_time: 5m
        exp_alerts:
          - exp_labels: { namespace: live, channel: tv, site: leeds, severity: warning }
            exp_annotations:
              { summary: "The picture stands for 10% of the time for viewers of live/tv at the site leeds." }
      - { alertname: HalocastViewersStalling, eval_time: 9m }

  - name: a portal counts as no edge, alerts without the operator, and is not missed in a suspended channel
    interval: 15s
    input_series:
      - series: halocast_playout_seconds_total{namespace="live", channel="tv", role="portal", state="playing"}
        values: 0x20
      - series: halocast_playout_seconds_total{namespace="live", channel="tv", role="portal", state="stalled"}
        values: 0+15x20
      - series: halocast_input_up{namespace="live", channel="tv"}
        values: 1x20
      - { series: 'halocast_channel_portals{namespace="live", channel="later", state="ready"}', values: 0x20 }
      - series: halocast_channel_condition{namespace="live", channel="later", type="Ready", status="False", reason="Suspended"}
        values: 1x20
    alert_rule_test:
      - { alertname: HalocastAvailabilityLow, eval_time: 4m }
      - { alertname: HalocastEdgesDark, eval_time: 4m }
      - alertname: HalocastPortalDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: { namespace: live, channel: tv, severity: critical }
            exp_annotations:
              summary: "The link of live/tv fails viewers: no portal is ready, or one gets no stream."

  - name: the certificates of outside edges alert through the operator
    interval: 15s
    input_series:
      - series: halocast_channel_condition{namespace="live", channel="tv", type="HttpsDegraded", reason="CertificateUnusable"}
        values: 1x60
      - series: halocast_channel_condition{namespace="live", channel="old", type="HttpsDegraded", reason="CertificateExpiring"}
        values: 1x60
    alert_rule_test:
      - alertname: HalocastHttpsFailing
        eval_time: 11m
        exp_alerts:
          - exp_labels: { namespace: live, channel: tv, severity: critical }
            exp_annotations:
              { summary: "HTTPS does not work on some edges of live/tv, for lack of a usable certificate." }
      - alertname: HalocastHttpsCertificateAtRisk
        eval_time: 11m
        exp_alerts:
          - exp_labels: { namespace: live, channel: old, severity: warning }
            exp_annotations:
              { summary: "A certificate for HTTPS in live/old expires soon, or its renewal was refused." }

  - name: a shop that has gone is named, one that reboots is not, and many at once are one alert
    interval: 15s
    input_series:
      - series: 'halocast_roster_edges{namespace="live", kind="EdgePool", name="shops", state="lost"}'
        values: 1x40
      - series: 'halocast_roster_edge_troubled_since_timestamp_seconds{namespace="live", kind="EdgePool", name="shops", edge="leeds@t1", site="north", state="lost"}'
        values: 100x40
      - series: 'halocast_roster_edge_troubled_since_timestamp_seconds{namespace="live", kind="EdgePool", name="shops", edge="york@t1", site="north", state="stopped"}'
        values: 100x5 stale
      - series: 'halocast_roster_edges{namespace="live", kind="EdgePool", name="bars", state="lost"}'
        values: 15x40
      - series: 'halocast_roster_edges{namespace="live", kind="EdgePool", name="bars", state="stopped"}'
        values: 10x40
      - series: 'halocast_roster_edge_troubled_since_timestamp_seconds{namespace="live", kind="EdgePool", name="bars", edge="a@t1", site="", state="lost"}'
        values: 100x40
      - series: 'halocast_roster_edges{namespace="live", kind="EdgePool", name="closed", state="revoked"}'
        values: 99x40
    alert_rule_test:
      - { alertname: HalocastEdgeGone, eval_time: 1m }
      - { alertname: HalocastManyEdgesGone, eval_time: 1m }
      - alertname: HalocastEdgeGone
        eval_time: 3m
        exp_alerts:
          - exp_labels: { namespace: live, kind: EdgePool, name: shops, edge: leeds@t1, site: north, severity: warning }
            exp_annotations: { summary: "The edge leeds@t1 at north of live/shops has gone." }
      - alertname: HalocastManyEdgesGone
        eval_time: 3m
        exp_alerts:
          - exp_labels: { namespace: live, kind: EdgePool, name: bars, severity: critical }
            exp_annotations: { summary: "25 edges of live/bars have gone." }

  - name: a shop without a picture is named, and many at once are one alert
    interval: 15s
    input_series:
      - series: 'halocast_roster_edges{namespace="live", kind="EdgePool", name="shops", state="stalled"}'
        values: 1x40
      - series: 'halocast_roster_edge_troubled_since_timestamp_seconds{namespace="live", kind="EdgePool", name="shops", edge="leeds@t1", site="", state="stalled"}'
        values: 100x40
      - series: 'halocast_roster_edges{namespace="live", kind="EdgePool", name="bars", state="stalled"}'
        values: 300x40
      - series: 'halocast_roster_edge_troubled_since_timestamp_seconds{namespace="live", kind="EdgePool", name="bars", edge="a@t1", site="", state="stalled"}'
        values: 100x40
    alert_rule_test:
      - { alertname: HalocastEdgeWithoutPicture, eval_time: 1m }
      - { alertname: HalocastManyEdgesWithoutPicture, eval_time: 1m }
      - { alertname: HalocastEdgeGone, eval_time: 3m }
      - alertname: HalocastEdgeWithoutPicture
        eval_time: 3m
        exp_alerts:
          - exp_labels: { namespace: live, kind: EdgePool, name: shops, edge: leeds@t1, severity: warning }
            exp_annotations: { summary: "The edge leeds@t1 of live/shops is connected, but has no picture." }
      - alertname: HalocastManyEdgesWithoutPicture
        eval_time: 3m
        exp_alerts:
          - exp_labels: { namespace: live, kind: EdgePool, name: bars, severity: critical }
            exp_annotations: { summary: "300 edges of live/bars are connected, but have no picture." }

  - name: a silent registrar alerts, and a roster in which some edge is always restarting does not
    interval: 15s
    input_series:
      - series: 'halocast_roster_edges{namespace="live", kind="EdgePool", name="shops", state="unknown"}'
        values: 300x40
      - series: 'halocast_roster_edges{namespace="live", kind="EdgePool", name="shops", state="online"}'
        values: 0x40
      - series: 'halocast_roster_edges{namespace="live", kind="EdgePool", name="bars", state="unknown"}'
        values: 1x40
      - series: 'halocast_roster_edges{namespace="live", kind="EdgePool", name="bars", state="online"}'
        values: 299x40
    alert_rule_test:
      - { alertname: HalocastRosterUnknown, eval_time: 4m }
      - alertname: HalocastRosterUnknown
        eval_time: 6m
        exp_alerts:
          - exp_labels: { namespace: live, kind: EdgePool, name: shops, severity: warning }
            exp_annotations:
              { summary: "Nothing is known of 300 edges of live/shops, because its registrar does not report." }

  - name: a distribution that needs a person alerts, and one that is only transferring does not
    interval: 15s
    input_series:
      - series: 'halocast_distribution_condition{namespace="live", distribution="films", type="Stalled", status="True", reason="VersionFailed"}'
        values: 1x40
      - series: 'halocast_distribution_condition{namespace="live", distribution="maps", type="Ready", status="False", reason="EdgesBlocked"}'
        values: 1x40
      - series: 'halocast_distribution_condition{namespace="live", distribution="menus", type="Ready", status="False", reason="Transferring"}'
        values: 1x40
    alert_rule_test:
      - { alertname: HalocastDistributionStalled, eval_time: 4m }
      - alertname: HalocastDistributionStalled
        eval_time: 6m
        exp_alerts:
          - exp_labels: { namespace: live, distribution: films, severity: warning }
            exp_annotations: { summary: "The files of live/films cannot reach every edge until someone acts." }
          - exp_labels: { namespace: live, distribution: maps, severity: warning }
            exp_annotations: { summary: "The files of live/maps cannot reach every edge until someone acts." }

  - name: a deadline alerts when it is impossible, near with edges missing, or missed, but not once the files have come
    interval: 15s
    input_series:
      - series: 'halocast_distribution_condition{namespace="live", distribution="films", type="OnSchedule", status="False", reason="DeadlineImpossible"}'
        values: 1x40
      - series: 'halocast_distribution_deadline_timestamp_seconds{namespace="live", distribution="films"}'
        values: 86400x40
      - series: 'halocast_distribution_condition{namespace="live", distribution="soon", type="OnSchedule", status="False", reason="EdgesMissing"}'
        values: 1x40
      - series: 'halocast_distribution_deadline_timestamp_seconds{namespace="live", distribution="soon"}'
        values: 3600x40
      - series: 'halocast_distribution_condition{namespace="live", distribution="far", type="OnSchedule", status="False", reason="EdgesMissing"}'
        values: 1x40
      - series: 'halocast_distribution_deadline_timestamp_seconds{namespace="live", distribution="far"}'
        values: 86400x40
      - series: 'halocast_distribution_condition{namespace="live", distribution="late", type="OnSchedule", status="False", reason="DeadlineMissed"}'
        values: 1x40
      - series: 'halocast_distribution_condition{namespace="live", distribution="over", type="OnSchedule", status="False", reason="FinishedLate"}'
        values: 1x40
    alert_rule_test:
      - { alertname: HalocastDeadlineAtRisk, eval_time: 4m }
      - { alertname: HalocastDeadlineMissed, eval_time: 30s }
      - alertname: HalocastDeadlineAtRisk
        eval_time: 6m
        exp_alerts:
          - exp_labels: { namespace: live, distribution: films, severity: warning }
            exp_annotations: { summary: "Some edges will not have the files of live/films by the deadline." }
          - exp_labels: { namespace: live, distribution: soon, severity: warning }
            exp_annotations: { summary: "Some edges will not have the files of live/soon by the deadline." }
      - alertname: HalocastDeadlineMissed
        eval_time: 2m
        exp_alerts:
          - exp_labels: { namespace: live, distribution: late, severity: critical }
            exp_annotations: { summary: "The deadline of live/late has passed, and some edges lack its files." }
  - name: a pool that is not ready alerts, also when the reason changes
    interval: 15s
    input_series:
      - series: 'halocast_pool_condition{namespace="live", pool="shops", type="Ready", status="False", reason="PodsFailing"}'
        values: 1x12 stale
      - series: 'halocast_pool_condition{namespace="live", pool="shops", type="Ready", status="False", reason="RegistrarUnreachable"}'
        values: _x12 1x28
      - series: 'halocast_pool_condition{namespace="live", pool="bars", type="Ready", status="True", reason="PoolReady"}'
        values: 1x40
    alert_rule_test:
      - { alertname: HalocastPoolNotReady, eval_time: 4m }
      - alertname: HalocastPoolNotReady
        eval_time: 6m
        exp_alerts:
          - exp_labels: { namespace: live, pool: shops, severity: warning }
            exp_annotations: { summary: "The pool live/shops has not been ready for five minutes." }

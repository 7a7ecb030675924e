export function settingsWith({ uploadBps, ...rest } = {}) {
  return {
    latencyMs: 2000,
    nominalBitrateBps: 2e6,
    topology: "MultiTree",
    stripes: 16,
    targetDurationMs: 2000,
    draining: [],
    wholeSegments: false,
    pushes: [],
    revoked: [],
    certificateLifetimeMs: 86_400_000,
    outsideAddresses: {},
    playbackKey: "",
    ...rest,
    uploadBps: { source: 6e6, edge: 2.5e6, angel: 20e6, helper: 40e6, store: 40e6, ...uploadBps },
  };
}

export function portalSettingsWith(overrides = {}) {
  const empty = {
    sites: [],
    trustedProxies: [],
    embedders: [],
    fallbackUrl: "",
    title: "",
    startsAtMs: 0,
    endsAtMs: 0,
  };
  return { ...empty, ...overrides };
}

export function poolSettingsWith(overrides = {}) {
  const usual = { uploadBps: 3e6, certificateLifetimeMs: 86_400_000, admitsOutside: false, maxBitrateBps: 0 };
  return { channels: [], revoked: [], ...usual, ...overrides };
}

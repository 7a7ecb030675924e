// The kinds of the registrar's findings. They are labels of released metrics; `slander` is the sending of false reports.
export const LINK_FAULTS = ["broken", "slow", "lossy", "disputed"] as const;
export const JUDGES = ["leader", "registrar"] as const;
export const OFFENCES = ["forging", "replaying", "withholding", "slander", "flooding"] as const;

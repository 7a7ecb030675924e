/** The most link reports in one delivery. */
export const MAX_REPORTS = 8;
/** The most links that a leader's verdict lists as its evidence. */
export const MAX_ACCUSING_LINKS = 16;

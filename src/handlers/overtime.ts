/** The handlers of this thread that are known to be at work. */
export const atWork = { count: 0 };

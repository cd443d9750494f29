/**
 * A release may bring its own copy of this package, whose handlers then get connections from ours. This numbers the
 * `HandlerChannel` that they use. Raise it with any change that an older copy could not work with. Other copies
 * import this file by its path, so it must not move.
 */
export const INTERFACE_VERSION = 1;

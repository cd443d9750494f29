/**
 * A release may bring its own copy of this package, whose handlers then get connections from ours. This numbers the
 * `Channel` that they use. Raise it with any change that an older copy could not work with.
 */
export const INTERFACE_VERSION = 1;

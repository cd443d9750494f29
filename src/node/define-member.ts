/** Puts a member on one of Node's objects, where listing or printing the object does not show it. */
export function defineMember(object: object, key: PropertyKey, value: unknown): void {
  Object.defineProperty(object, key, { value, configurable: true, writable: true });
}

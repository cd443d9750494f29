/** An error in the shape of Node's own, such as `read ECONNRESET`. */
export function systemError(syscall: string, code: string): Error {
  return Object.assign(new Error(`${syscall} ${code}`), { code, syscall });
}

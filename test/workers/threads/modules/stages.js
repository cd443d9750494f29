// A strategy whose first client fails to be made, whose second fails to open, and whose stop fails too.
let made = 0;

export default {
  start() {
    // It must not keep the thread from ending.
    setInterval(() => undefined, 1000);
  },
  make() {
    if (++made === 1) throw new Error('make');
    return { open: () => Promise.reject(new Error('open')), handle: () => 'never' };
  },
  stop() {
    throw new Error('stop');
  },
};

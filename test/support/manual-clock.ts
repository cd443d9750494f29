/** A clock that moves only when told to, for timeouts on real sockets. */
export class ManualClock {
  time = 0;
  timers = new Set();

  now() {
    return this.time;
  }

  setTimeout(task, ms) {
    const timer = { task, at: this.time + ms };
    this.timers.add(timer);
    // What is due at once needs nobody to move the clock.
    if (ms === 0) setImmediate(() => this.advance(0));
    return timer;
  }

  clearTimeout(timer) {
    this.timers.delete(timer);
  }

  defer(task) {
    setImmediate(task);
  }

  advance(ms) {
    const end = this.time + ms;
    for (;;) {
      const [next] = [...this.timers].filter(({ at }) => at <= end).sort((a, b) => a.at - b.at);
      if (!next) break;
      this.timers.delete(next);
      this.time = next.at;
      next.task();
    }
    this.time = end;
  }
}

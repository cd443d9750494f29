/** A clock that moves only when told to, for timeouts on real sockets. */
export class ManualClock {
  time = 0;
  ringing = false;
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

  /** What a timer defers runs within the same `advance`, so that a test can then say that nothing has happened. */
  defer(task) {
    if (this.ringing) this.timers.add({ task, at: this.time });
    else setImmediate(task);
  }

  advance(ms) {
    const end = this.time + ms;
    for (;;) {
      const [next] = [...this.timers].filter(({ at }) => at <= end).sort((a, b) => a.at - b.at);
      if (!next) break;
      this.timers.delete(next);
      this.time = next.at;
      this.ringing = true;
      next.task();
      this.ringing = false;
    }
    this.time = end;
  }
}

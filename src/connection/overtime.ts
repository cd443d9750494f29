import { overtimeDelays, overtimeMachine, type OvertimeMachineEvent } from '../../machines/overtime.js';
import { afterwards } from '../engine/afterwards.js';
import { Chart, intern, type Action } from '../engine/chart.js';
import type { Clock } from '../engine/clock.js';
import { Runner } from '../engine/runner.js';
import { hasMethod } from '../options/checks.js';
import type { Inbox } from './inbox.js';

const chart = new Chart(overtimeMachine);
const FINISHED = intern({ type: 'finished' });
const RELEASE = intern({ type: 'release' });
const CUT = intern({ type: 'cut' });

/** What overtime needs from its connection. */
export interface OvertimeHost {
  readonly clock: Clock;
  readonly inbox: Inbox;
  /** Whether the handler is at work, or someone reads. */
  readonly atWork: boolean;
  /** Whether there is anything to stop or to let go of, if the handler stalls. */
  readonly canStall: boolean;
  /** When the handler last took input. */
  readonly heardAt: number;
  /** Whether the input belongs to someone whose work has no known end. */
  readonly keepsInput: boolean;
  stopReply(): void;
  /** What is held, or counted as discarded, may have changed. */
  recount(): void;
  onFinished(): void;
}

/** Runs the overtime machine. Only a connection that closes with work or input left has one. */
export class Overtime extends Runner<OvertimeMachineEvent> {
  readonly #host: OvertimeHost;

  constructor(host: OvertimeHost) {
    super(chart, host.clock, chart.start());
    this.#host = host;
  }

  get working(): boolean {
    return this.place.state === 'working';
  }

  get finished(): boolean {
    return this.place.state === 'finished';
  }

  /** Input that counts as discarded. It stays readable, and a reader that comes after all is given it. */
  get unread(): number {
    return this.working || this.#host.keepsInput ? 0 : this.#host.inbox.length;
  }

  start(): void {
    this.run(chart.start());
  }

  /** Call when the handler's work or its reading may have changed. */
  review(): void {
    if (!this.#host.atWork) this.send(FINISHED);
    else if (this.#host.canStall) this.retime();
    else this.clearAlarm();
    this.#host.recount();
  }

  release(): void {
    this.send(RELEASE);
  }

  cut(): void {
    this.send(CUT);
  }

  protected perform({ type }: Action): void {
    const host = this.#host;
    switch (type) {
      case 'stopReply':
        afterwards(() => host.stopReply());
        break;
      case 'discardInput':
        host.inbox.discard();
        break;
      case 'countUnread':
        host.recount();
        break;
      case 'reportFinished':
        host.onFinished();
    }
  }

  protected deadline(_name: string, since: number): number {
    const { canStall, heardAt } = this.#host;
    return canStall ? Math.max(since, heardAt) + overtimeDelays.stalled : Infinity;
  }

  /** Work that is really under way holds the process by itself. */
  protected override setAlarm(task: () => void, ms: number): unknown {
    const timer = super.setAlarm(task, ms);
    if (hasMethod(timer, 'unref')) (timer as NodeJS.Timeout).unref();
    return timer;
  }
}

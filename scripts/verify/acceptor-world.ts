import type {
  AcceptorMachineEvent,
  ConnectionContext,
  ConnectionMachineEvent,
  WorkMachineEvent,
} from 'lastword/machines';
import type { Action, CachedState, CachedTransition } from '#src/core/engine/transition-cache.js';
import { describeStep, type Subject } from './subject.ts';

export const acceptorClaims = {
  slots: 'nobody is activated unless a slot is free',
  holdsOff: 'nobody is activated while it is suspended or draining',
  answers: 'every client is activated, queued or refused, and the queue keeps its limit',
  noIdleSlot: 'nobody waits or is refused beside a free slot, unless it is suspended or backing off',
  unpauses: 'no connection stays paused after resume or close',
  drainEnds: 'after close, timers alone lead to closed, whatever the clients and handlers do',
  drainsEarly:
    'a drain ends as soon as the last connection has closed, and the last awaited handler has finished',
  tellsAll: 'a drain leaves nobody untold or uncounted, in the backlog, in a handshake or beyond',
  awaitsHandlers: 'a drain with waitForHandlers counts each handler that it abandons',
  nothingLeft: 'closed is reported once, and then there is no port, connection or timer',
  canClose: 'no state is dead: closed can be reached from each',
};

export type AcceptorProperty = keyof typeof acceptorClaims;

export const QUEUE_LIMIT = 1;

/** A connection, on the real connection machine. */
export interface Client {
  place: CachedState;
  seat: 'none' | 'queue' | 'slot';
  /** A handler has had it, or its refusal has been written. */
  told: boolean;
  /** These last only for the move in which it ends: it reset, the drain counted it as cut, its handler works on. */
  left?: boolean;
  counted?: boolean;
  worksOn?: boolean;
}

/** A handler whose socket has closed, on the real work machine. It is in the office until that reports its end. */
export interface Straggler {
  place: CachedState;
  atWork: boolean;
}

/** An acceptor's machine, its clients, and what its user has asked for. */
export interface Office {
  place: CachedState;
  clients: Client[];
  stragglers: Straggler[];
  /** How many clients the kernel has accepted, and the runtime has not seen. */
  backlog: number;
  limit: number;
  /** While `emptying`, the runtime takes the backlog. */
  port: 'free' | 'binding' | 'bound' | 'emptying';
  /** From `open` until closed is reported. */
  running: boolean;
  suspended: boolean;
  closing: boolean;
  /** `close` was given `waitForHandlers`. */
  patient: boolean;
}

export interface Subjects {
  readonly acceptor: Subject<AcceptorMachineEvent>;
  readonly connection: Subject<ConnectionMachineEvent>;
  readonly work: Subject<WorkMachineEvent>;
}

type Anyone = Office | Client | Straggler;

/** One move in the making. As in the runtime, a machine in the middle of a step takes its events after that step. */
export class Round {
  readonly to: Office;
  readonly breaks: AcceptorProperty[] = [];
  readonly postpones: string[] = [];
  label: string;
  losses: Partial<Record<AcceptorProperty, string>> | undefined;
  fires: string | undefined;
  readonly #subjects: Subjects;
  readonly #mailboxes = new Map<Anyone, (() => CachedTransition | null)[]>();
  #atDesk: Client | undefined;

  constructor(subjects: Subjects, from: Office, label: string) {
    this.#subjects = subjects;
    this.to = {
      ...from,
      clients: from.clients.map((client) => ({ ...client })),
      stragglers: from.stragglers.map((straggler) => ({ ...straggler })),
    };
    this.label = label;
  }

  send(event: AcceptorMachineEvent | CachedTransition['event']): void {
    this.#run(this.to, () => this.#subjects.acceptor.step(this.to.place, event));
  }

  tell(client: Client, event: ConnectionMachineEvent | CachedTransition['event']): void {
    this.#run(client, () => this.#subjects.connection.step(client.place, event));
  }

  tellStraggler(straggler: Straggler, event: WorkMachineEvent | CachedTransition['event']): void {
    this.#run(straggler, () => this.#subjects.work.step(straggler.place, event));
  }

  takeFromBacklog(steps: readonly string[]): void {
    this.to.backlog--;
    this.arrive(steps);
    if (this.to.port === 'emptying') this.#closePortIfEmpty();
  }

  arrive(steps: readonly string[]): void {
    const first = this.#subjects.connection.start({ steps });
    const client: Client = { place: first.to, seat: 'none', told: false };
    this.to.clients.push(client);
    this.#run(client, () => first);
  }

  countSlots(): void {
    this.send({
      type: 'slots',
      free: this.#seated('slot') < this.to.limit,
      waiting: this.#seated('queue') > 0,
    });
  }

  /** Checks what must hold once every machine has settled. */
  finish(): this {
    const { place, clients, running, port, suspended, closing, backlog } = this.to;
    const unplaced = clients.some(
      (client) => client.place.state === 'accepting.waiting' && client.seat !== 'queue',
    );
    const paused = clients.some((client) => (client.place.snapshot.context as { paused: boolean }).paused);
    this.#expect(!unplaced && this.#seated('queue') <= QUEUE_LIMIT, 'answers');
    this.#expect(this.#seated('queue') === 0 || !this.#couldServe(), 'noIdleSlot');
    this.#expect(!paused || (suspended && !closing), 'unpauses');
    this.#expect(
      !closing || port === 'binding' || clients.length + backlog > 0 || this.#awaitsWork(),
      'drainsEarly',
    );
    this.#expect(running === (place.state !== 'closed'), 'nothingLeft');
    this.#expect(running || (port === 'free' && clients.length + place.timers.length === 0), 'nothingLeft');
    return this;
  }

  #run(who: Anyone, next: () => CachedTransition | null): void {
    const waiting = this.#mailboxes.get(who);
    if (waiting) {
      waiting.push(next);
      return;
    }
    const mailbox = [next];
    this.#mailboxes.set(who, mailbox);
    for (const compute of mailbox) {
      if (mailbox.length > 100) throw new Error(`The machines never settle after: ${this.label}`);
      const step = compute();
      if (step) this.#take(who, step);
    }
    this.#mailboxes.delete(who);
  }

  #take(who: Anyone, step: CachedTransition): void {
    who.place = step.to;
    if ('seat' in who) {
      for (const { type } of step.actions) this.#performForClient(type, who);
      return;
    }
    if ('atWork' in who) {
      if (!step.summary.actions.includes('reportFinished')) return;
      this.#expect(!who.atWork || !this.to.patient, 'awaitsHandlers');
      this.to.stragglers = this.to.stragglers.filter((other) => other !== who);
      this.#endIfDrained();
      return;
    }
    this.label += ` ${describeStep(step)}`;
    this.postpones.push(...step.started.map(({ name }) => name));
    for (const action of step.actions) this.#perform(action);
  }

  #perform({ type }: Action): void {
    const office = this.to;
    const client = this.#atDesk;
    switch (type) {
      case 'bind':
        Object.assign(office, { port: 'binding', running: true });
        break;
      case 'stopListening':
        if (office.port === 'bound') office.port = 'emptying';
        this.#closePortIfEmpty();
        break;
      case 'countSlots':
        this.countSlots();
        break;
      case 'activateClient':
        this.#activate(client);
        break;
      case 'activateNext':
        this.#activate(office.clients.find(({ seat }) => seat === 'queue'));
        break;
      case 'queueClient':
        if (client) client.seat = 'queue';
        break;
      case 'refuseClient':
        this.#expect(!this.#couldServe(), 'noIdleSlot');
        if (client) this.tell(client, { type: 'refuse', reason: 'full' });
        break;
      case 'pauseConnections':
        this.#tellAll({ type: 'pause' });
        break;
      case 'resumeConnections':
        this.#tellAll({ type: 'resume' });
        break;
      case 'shutDownConnections':
        this.#tellAll({ type: 'shutdown' });
        this.#endIfDrained();
        break;
      case 'cutConnections':
        this.#cut();
        break;
      case 'reportClosed':
        this.#expect(office.running, 'nothingLeft');
        this.#expect(office.clients.length + office.backlog === 0, 'tellsAll', 'Clients are left behind.');
        this.#expect(!this.#awaitsWork(), 'awaitsHandlers', 'A handler is abandoned, and not counted.');
        Object.assign(office, { running: false, suspended: false, closing: false, patient: false });
        for (const straggler of office.stragglers) this.tellStraggler(straggler, { type: 'release' });
        break;
    }
  }

  #performForClient(action: string, client: Client): void {
    if (action === 'requestSlot') {
      this.#atDesk = client;
      this.send({ type: 'client', room: this.#seated('queue') < QUEUE_LIMIT });
      this.#atDesk = undefined;
    } else if (action === 'leaveQueue' && client.seat === 'queue') {
      client.seat = 'none';
    } else if (action === 'releaseSlot' && client.seat === 'slot') {
      client.seat = 'none';
      this.countSlots();
    } else if (action === 'startHandler') {
      client.told = true;
    } else if (action === 'resetSocket') {
      // A reset destroys whatever it was told.
      client.told = false;
    } else if (action === 'reportOutcome') {
      this.#depart(client);
    }
  }

  #depart(client: Client): void {
    const office = this.to;
    const { cause } = client.place.snapshot.context as ConnectionContext;
    // As the runtime counts. Whether the client was told is the model's own knowledge.
    const counted =
      client.counted === true || (cause === 'handshake-timeout' && office.place.timers.length > 0);
    if (office.place.state === 'draining') {
      const isSettled = client.told || client.left === true || counted;
      this.#expect(isSettled, 'tellsAll', 'A client is cut off, untold and uncounted.');
    }
    office.clients = office.clients.filter((other) => other !== client);
    if (client.worksOn) office.stragglers.push({ place: this.#subjects.work.start().to, atWork: true });
    this.#endIfDrained();
  }

  #cut(): void {
    const office = this.to;
    this.#expect(office.backlog === 0, 'tellsAll', 'The kernel resets its backlog, untold and uncounted.');
    office.backlog = 0;
    this.#closePortIfEmpty();
    // The worst case: no handler stops when its connection is cut.
    for (const client of office.clients)
      Object.assign(client, { counted: true, worksOn: client.place.state.startsWith('active') });
    this.#tellAll({ type: 'cut', cause: 'shutdown' });
    // These are counted as cut, and no later drain waits for them.
    if (office.patient) office.stragglers = [];
    this.#endIfDrained();
  }

  #closePortIfEmpty(): void {
    if (this.to.port !== 'emptying' || this.to.backlog > 0) return;
    this.to.port = 'free';
    this.#endIfDrained();
  }

  #endIfDrained(): void {
    const { clients, stragglers, patient, port } = this.to;
    const unfinished = clients.length + (patient ? stragglers.length : 0);
    if (unfinished === 0 && port !== 'emptying') this.send({ type: 'drained' });
  }

  #awaitsWork(): boolean {
    return this.to.patient && this.to.stragglers.some(({ atWork }) => atWork);
  }

  #activate(client: Client | undefined): void {
    this.#expect(client !== undefined, 'answers');
    if (!client) return;
    // Those that are active count too, so that a slot released too early shows.
    const holders = this.to.clients.filter(
      ({ seat, place }) => seat === 'slot' || place.state.startsWith('active'),
    );
    this.#expect(holders.length < this.to.limit, 'slots');
    this.#expect(!this.to.suspended && !this.to.closing, 'holdsOff');
    client.seat = 'slot';
    this.tell(client, { type: 'activate' });
  }

  #tellAll(event: ConnectionMachineEvent): void {
    for (const client of this.to.clients) this.tell(client, event);
  }

  #couldServe(): boolean {
    const { suspended, closing, limit, place } = this.to;
    return !suspended && !closing && place.timers.length === 0 && this.#seated('slot') < limit;
  }

  #seated(seat: Client['seat']): number {
    return this.to.clients.filter((client) => client.seat === seat).length;
  }

  #expect(holds: boolean, property: AcceptorProperty, loss?: string): void {
    if (holds) return;
    this.breaks.push(property);
    if (loss) this.losses = { [property]: loss, ...this.losses };
  }
}

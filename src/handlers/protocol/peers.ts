import type { AnyActorRef, AnyEventObject } from 'xstate';
import { toBuffer, type Chunk } from '../../base/bytes.js';
import { LastwordError, OptionError } from '../../base/errors.js';
import { isObject, rule } from '../../base/option-checks.js';

/** How many groups and names one connection may have, because its peer mostly chooses them. */
const MOST_GROUPS = 1024;

type Groups = string | Iterable<string>;

/**
 * The connections of one `fromMachine` handler, by group. A name is a group with one member. A connection leaves all
 * its groups when its machine ends, however that happens.
 */
export interface Peers<Message = unknown> {
  /** Adds a connection's actor, by default the caller's, to a group. */
  join(group: string, actor?: AnyActorRef): void;
  leave(group: string, actor?: AnyActorRef): void;
  /** Joins a group as its only member. Whoever had the name loses it, and gets `{ type: 'displaced', name }`. */
  claim(name: string, actor?: AnyActorRef): void;
  members(group: string): AnyActorRef[];
  /** The groups that have a member. */
  groups(): string[];
  /** Puts an event into the mailbox of each member, once, and returns how many there were. */
  send(groups: Groups, event: AnyEventObject, except?: AnyActorRef): number;
  /** Encodes a message once, and writes it to each member's socket, past its machine. Returns how many there were. */
  broadcast(groups: Groups, message: Message, except?: AnyActorRef): number;
  /** Has the caller told `{ type: 'connection.ended', actor }` when that connection's machine has ended. */
  watch(actor: AnyActorRef): void;
}

/** Whoever has a mailbox: a connection, or a shared actor. */
export interface Recipient {
  post(event: AnyEventObject): void;
}

/** A connection, as the directory knows it. */
export interface Member extends Recipient {
  readonly actor: AnyActorRef;
  write(chunk: Chunk): void;
  fail(error: unknown): void;
  /** Ends its machine and reports that, if the machine works on after the socket has closed. */
  cut(): void;
}

/** What a connection has in the directory. Made on first use, because most have nothing. */
interface Entry {
  readonly groups: Set<string>;
  readonly watchers: Set<Recipient>;
  readonly watched: Set<Member>;
}

const checkGroup = rule((value) => typeof value === 'string', 'use a string');
const checkEvent = rule((value) => isObject(value) && typeof value.type === 'string', 'use { type: … }');

/** Keeps the groups and watches of one handler's connections. */
export class Directory {
  /** Every live connection, by its actor system, so that a child actor stands for its connection too. */
  readonly members = new Map<object, Member>();
  readonly #groups = new Map<string, Set<Member>>();
  readonly #entries = new Map<Recipient, Entry>();
  readonly #encode: (message: unknown) => Chunk;

  constructor(encode: (message: unknown) => Chunk) {
    this.#encode = encode;
  }

  /** Forgets a connection or a shared actor that has ended, and tells those who watched it. */
  remove(gone: Recipient, actor: AnyActorRef): void {
    this.members.delete(actor.system);
    const entry = this.#entries.get(gone);
    if (!entry) return;
    for (const group of entry.groups) this.#leave(group, gone as Member);
    for (const member of entry.watched) this.#entries.get(member)?.watchers.delete(gone);
    this.#entries.delete(gone);
    for (const watcher of entry.watchers) {
      this.#entries.get(watcher)?.watched.delete(gone as Member);
      watcher.post({ type: 'connection.ended', actor });
    }
  }

  /** The directory as one of its actors sees it. */
  peersOf(caller: Recipient, self: AnyActorRef, isConnection: boolean): Peers {
    // One that has ended joins nothing. It may have, while its event waited for a shared actor.
    const memberOf = (actor: AnyActorRef | undefined): Member | undefined => {
      if (!actor && !isConnection) throw new OptionError('actor', actor, "give a connection's actor");
      return this.members.get((actor ?? self).system);
    };
    return {
      join: (group, actor) => this.#join(group, memberOf(actor)),
      leave: (group, actor) => this.#leave(group, memberOf(actor)),
      claim: (name, actor) => this.#claim(name, memberOf(actor)),
      members: (group) => this.#select(group).map(({ actor }) => actor),
      groups: () => [...this.#groups.keys()],
      send: (groups, event, except) => {
        checkEvent(event, 'event');
        const members = this.#select(groups, except);
        for (const member of members) member.post(event);
        return members.length;
      },
      broadcast: (groups, message, except) => {
        const members = this.#select(groups, except);
        const bytes = toBuffer(this.#encode(message));
        for (const member of members) member.write(bytes);
        return members.length;
      },
      watch: (actor) => {
        if (!isConnection || memberOf(self)) this.#watch(caller, actor);
      },
    };
  }

  #entryOf(owner: Recipient): Entry {
    const entry = this.#entries.get(owner) ?? { groups: new Set(), watchers: new Set(), watched: new Set() };
    this.#entries.set(owner, entry);
    return entry;
  }

  #join(group: string, member: Member | undefined): void {
    checkGroup(group, 'group');
    if (!member) return;
    const { groups } = this.#entryOf(member);
    if (groups.size >= MOST_GROUPS && !groups.has(group)) {
      // The member's fault and not the caller's, which may be a shared actor.
      member.fail(new LastwordError('ERR_TOO_MANY_GROUPS', `A connection may be in ${MOST_GROUPS} groups.`));
      return;
    }
    groups.add(group);
    this.#groups.set(group, (this.#groups.get(group) ?? new Set()).add(member));
  }

  #leave(group: string, member: Member | undefined): void {
    const members = this.#groups.get(group);
    if (!member || !members?.delete(member)) return;
    this.#entries.get(member)?.groups.delete(group);
    if (members.size === 0) this.#groups.delete(group);
  }

  #claim(name: string, member: Member | undefined): void {
    if (!member) return;
    const others = this.#select(name, member.actor);
    for (const other of others) this.#leave(name, other);
    this.#join(name, member);
    for (const other of others) other.post({ type: 'displaced', name });
  }

  #watch(watcher: Recipient, actor: AnyActorRef): void {
    const member = this.members.get(actor.system);
    if (!member) {
      watcher.post({ type: 'connection.ended', actor });
      return;
    }
    this.#entryOf(member).watchers.add(watcher);
    this.#entryOf(watcher).watched.add(member);
  }

  /** A copy, because members may leave while they are served. */
  #select(groups: Groups, except?: AnyActorRef): Member[] {
    const sets = (typeof groups === 'string' ? [groups] : [...groups]).map(
      (group) => this.#groups.get(group) ?? [],
    );
    const all = sets.length === 1 ? [...(sets[0] ?? [])] : [...new Set(sets.flatMap((set) => [...set]))];
    return except ? all.filter(({ actor }) => actor.system !== except.system) : all;
  }
}

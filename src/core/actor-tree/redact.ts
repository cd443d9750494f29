import type { AnyEventObject, AnyStateMachine, Snapshot } from 'xstate';

/** How many fields of a context are shown. */
const MOST_FIELDS = 32;
/** How many characters of a name are shown. */
const LONGEST_NAME = 120;

/** Whether a value is an object literal. */
export function isPlain(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null;
}

/** A flag or a number as it is. Anything else could be a payload or a key, so only its kind and size are told. */
export function outline(value: unknown): string | number | boolean | null {
  if (value === null || value === undefined) return null;
  if (typeof value === 'boolean') return value;
  if (typeof value === 'number') return Number.isFinite(value) ? value : `[${value}]`;
  if (typeof value === 'string') return `[string: ${value.length}]`;
  if (ArrayBuffer.isView(value)) return `[bytes: ${value.byteLength}]`;
  if (Array.isArray(value)) return `[array: ${value.length}]`;
  return value instanceof Error ? '[error]' : `[${typeof value}]`;
}

/** The fields of a context, each in outline. A getter is not called, because it is the user's code. */
export function outlineFields(context: unknown): unknown {
  if (!isPlain(context)) return outline(context);
  const names = Object.keys(context).slice(0, MOST_FIELDS);
  return Object.fromEntries(
    names.map((name) => {
      const field = Object.getOwnPropertyDescriptor(context, name) ?? {};
      return [name.slice(0, LONGEST_NAME), 'get' in field ? '[getter]' : outline(field.value)];
    }),
  );
}

/** The machine that an actor runs, if it runs one. Not by `instanceof`: a bundle may hold its own copy of XState. */
export function machineOf(actor: object): AnyStateMachine | undefined {
  const { logic } = actor as { logic?: Partial<AnyStateMachine> };
  return logic?.root && logic.events ? (logic as AnyStateMachine) : undefined;
}

const XSTATE_EVENT = /^xstate\.(init$|stop$|(after|done|error|snapshot|promise|observable)\.)/;

/** An event's type alone. A peer may have chosen even that, so it is named as the machine declares it. */
export function redactEvent(event: AnyEventObject, machine: AnyStateMachine | undefined): AnyEventObject {
  const type: unknown = event.type;
  if (typeof type !== 'string') return { type: '(unknown)' };
  const declared = (machine?.events ?? []) as string[];
  const name =
    declared.find((descriptor) => descriptor === type) ??
    XSTATE_EVENT.exec(type)?.[0].replace(/\.$/, '') ??
    declared.find((descriptor) => descriptor.endsWith('*') && type.startsWith(descriptor.slice(0, -1)));
  return { type: name ?? '(unknown)' };
}

/** A snapshot as plain JSON. `context` says how much of a machine's context to show. */
export function plainSnapshot(
  snapshot: Snapshot<unknown>,
  context: (context: unknown) => unknown,
): Snapshot<unknown> {
  const { status, output, error } = snapshot;
  const parts = snapshot as { value?: unknown; context?: unknown; tags?: unknown };
  const plain: { status: string } = {
    status,
    // Only a machine has tags. The context of any other actor may be a whole message.
    ...(parts.tags instanceof Set && {
      value: parts.value,
      context: context(parts.context),
      tags: [...(parts.tags as Set<string>)],
    }),
    ...(output !== undefined && { output: outline(output) }),
    ...(error !== undefined && { error: outline(error) }),
  };
  return plain as Snapshot<unknown>;
}

type Field = 'acceptor' | 'show' | 'state' | 'search' | 'sort' | 'offset' | 'chosen';

/** What the user has asked to see. It lives in the address's fragment, so it survives a reload. */
export class Query {
  readonly #fields = new URLSearchParams(location.hash.slice(1));
  readonly #changed: () => void;

  constructor(changed: () => void) {
    this.#changed = changed;
  }

  get(field: Field): string {
    return this.#fields.get(field) ?? '';
  }

  /** `''` clears a field. A new filter or order goes back to the first page. */
  set(field: Field, value: string): void {
    if (field !== 'chosen') this.#fields.delete('offset');
    if (value) this.#fields.set(field, value);
    else this.#fields.delete(field);
    history.replaceState(null, '', `#${this.toString()}`);
    this.#changed();
  }

  /** Sets a field, or clears it if it has that value already. */
  toggle(field: Field, value: string): void {
    this.set(field, this.get(field) === value ? '' : value);
  }

  /** All that decides which rows are listed. */
  filters(): string {
    return JSON.stringify([...this.#fields].filter(([field]) => field !== 'chosen'));
  }

  toString(): string {
    return this.#fields.toString();
  }
}

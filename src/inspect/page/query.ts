type Filter =
  'acceptor' | 'worker' | 'show' | 'state' | 'machine' | 'protocol' | 'search' | 'sort' | 'offset';
type Field = Filter | 'chosen' | 'tab';

function isFilter(field: string): boolean {
  return field !== 'chosen' && field !== 'tab';
}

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

  set(field: Field, value: string): void {
    this.update({ [field]: value });
  }

  /** `''` clears a field. A new filter or order goes back to the first page. */
  update(changes: Partial<Record<Field, string>>): void {
    if (Object.keys(changes).some(isFilter)) this.#fields.delete('offset');
    for (const [field, value] of Object.entries(changes)) {
      if (value) this.#fields.set(field, value);
      else this.#fields.delete(field);
    }
    history.replaceState(null, '', `#${this.#fields.toString()}`);
    this.#changed();
  }

  /** Sets a field, or clears it if it has that value already. */
  toggle(field: Field, value: string): void {
    this.set(field, this.get(field) === value ? '' : value);
  }

  /** All that decides which rows are listed. */
  filters(): string {
    return JSON.stringify([...this.#fields].filter(([field]) => isFilter(field)));
  }

  /** What the server is asked. */
  request(): string {
    return new URLSearchParams([...this.#fields].filter(([field]) => field !== 'tab')).toString();
  }
}

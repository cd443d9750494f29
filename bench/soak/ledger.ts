import type { Kind, Verdict } from './clients.ts';
import type { Health } from './protocol.ts';

/** Counts visits by kind and verdict. */
export class Ledger {
  readonly rows: Partial<Record<Kind, Record<Verdict, number>>> = {};

  add(kind: Kind, verdict: Verdict): void {
    (this.rows[kind] ??= { answered: 0, refused: 0, left: 0, unheard: 0, lost: 0 })[verdict]++;
  }

  total(verdict: Verdict): number {
    return Object.values(this.rows).reduce((sum, row) => sum + row[verdict], 0);
  }

  /** The server's books and the clients' must agree, so that no loss can hide as a client that was never heard. */
  checks({ answers, refusals, faults, open }: Health): [string, boolean][] {
    const refused = this.total('refused') - (this.rows.resetting?.refused ?? 0);
    return [
      [`${this.total('lost')} replies lost`, this.total('lost') === 0],
      [`${answers} answers made, ${this.total('answered')} read whole`, answers === this.total('answered')],
      [`${refusals} refusals made, ${refused} read whole`, refusals === refused && refused > 0],
      [`${faults} faults reported, ${open} connections left open`, faults === 0 && open === 0],
    ];
  }
}

/** Prints each check, and fails the process if one does not hold. */
export function conclude(checks: [string, boolean][]): void {
  for (const [text, holds] of checks) console.log(`${holds ? 'ok    ' : 'FAILED'} ${text}`);
  if (checks.some(([, holds]) => !holds)) process.exitCode = 1;
}

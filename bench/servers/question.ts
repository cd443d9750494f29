/** Microseconds of CPU so far, bytes of heap after a collection, or resident bytes. */
export type Question = 'cpu' | 'heap' | 'rss';

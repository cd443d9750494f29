import type { WorkerInspection } from '../core/actor-tree/remote-inspection.js';
import { answerOf, type Question } from './answer-query.js';
import { Registry } from './registry.js';

/** A worker's side of a viewer. It remembers the worker's actors, and sends nothing until it is asked. */
export function startWorkerInspection(): WorkerInspection {
  const registry = new Registry();
  return {
    inspect: (event) => registry.take(event),
    answer: (request) => answerOf(registry, request as Question),
  };
}

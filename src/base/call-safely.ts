/** Takes an error that users' code threw, or did not handle. */
export interface FaultSink {
  fail(error: unknown): void;
}

/** Calls users' code. What it throws, or its promise rejects with, goes to the sink. */
export function callSafely(task: () => unknown, sink: FaultSink): void {
  try {
    const result = task();
    if (result instanceof Promise) result.catch((error: unknown) => sink.fail(error));
  } catch (error) {
    sink.fail(error);
  }
}

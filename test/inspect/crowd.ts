const NOWHERE = { address: '127.0.0.1', port: 1 };

/** A network with no sockets, for more clients than a test has time or descriptors for. */
export function crowd() {
  let listener;
  let count = 0;
  const network = {
    socketLimit: () => 1e6,
    connect: () => undefined,
    listen: async (_, events) => (
      (listener = events),
      { kind: 'tcp', address: NOWHERE, close: () => undefined }
    ),
  };
  const nothing = () => undefined;
  /** Returns the events by which the client acts. */
  function arrive() {
    let events;
    listener.onTransport({
      remote: { address: `192.0.2.${count % 250}`, port: 1024 + (count++ % 60_000) },
      local: NOWHERE,
      attach: (given) => (events = given),
      sendFin: () => process.nextTick(() => events.onFinSent()),
      write: () => true,
      setReading: nothing,
      close: nothing,
      reset: nothing,
    });
    return events;
  }
  return { network, arrive };
}

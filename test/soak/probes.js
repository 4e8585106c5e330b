// What a process can find out about itself.
import { EventEmitter, getEventListeners } from 'node:events';
import { Session } from 'node:inspector';
import { Socket } from 'node:net';

/** Bytes that are still reachable. The second collection waits for the buffers that the first has freed. */
export function memory() {
  globalThis.gc();
  globalThis.gc();

  const { heapUsed, external } = process.memoryUsage();
  return { heap: heapUsed, external };
}

export function cpu() {
  const { user, system } = process.cpuUsage();
  return { cpuMs: (user + system) / 1000, atMs: performance.now() };
}

/** Memory, and how many there are of the objects that tend to leak. */
export function census() {
  const timer = setTimeout(() => {});
  clearTimeout(timer);

  const listenersOf = (emitter) =>
    emitter.eventNames().reduce((sum, name) => sum + emitter.listenerCount(name), 0);

  return {
    ...memory(),
    sockets: sumOver(Socket, (socket) => socket.remotePort !== undefined && !socket.destroyed),
    timers: sumOver(timer.constructor, ({ _destroyed }) => !_destroyed),
    listeners:
      sumOver(EventEmitter, listenersOf) +
      sumOver(AbortSignal, (signal) => getEventListeners(signal, 'abort').length),
    promises: sumOver(Promise, () => 1),
  };
}

/** Adds up a measure over every live instance of a class, which only the inspector can list. */
function sumOver({ prototype }, measure) {
  const session = new Session();

  // A session with one's own thread answers at once.
  const post = (method, parameters) => {
    let answer;
    session.post(method, parameters, (_error, result) => (answer = result));
    return answer;
  };

  const isInstance = (object) => !Object.hasOwn(object, 'constructor');
  const sum = (objects) => objects.filter(isInstance).reduce((total, object) => total + measure(object), 0);

  globalThis.probe = { prototype, sum };
  session.connect();

  const { objectId } = post('Runtime.evaluate', { expression: 'probe.prototype' }).result;
  const { objects } = post('Runtime.queryObjects', { prototypeObjectId: objectId });
  const { result } = post('Runtime.callFunctionOn', {
    objectId: objects.objectId,
    functionDeclaration: 'function () { return probe.sum(this); }',
  });

  session.disconnect();
  if (result.type !== 'number') throw new Error(`Could not count: ${result.description}`);
  return result.value;
}

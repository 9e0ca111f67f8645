// Stores parcels on the supervisor thread. A parcel holds the arguments of a call that has not
// started yet (see parcel.ts). The calling thread puts a parcel in with `deposit`, and the thread
// that runs the jobs (the host) takes it out with `claim`.

import { receiveMessageOnPort, type MessagePort } from 'node:worker_threads';
import { discard, type Parcel } from './parcel.js';
import { CLAIM_COUNT, PARCEL_TALLY, type StoreRequest } from './protocol.js';

export class ParcelStore {
  /** The stored arguments of each call that has not started, by the call's id. */
  readonly #parcels = new Map<number, Parcel>();
  readonly #caller: MessagePort;
  readonly #host: MessagePort;
  readonly #shared: Int32Array;
  /**
   * Twice the number of parcels that have arrived. It is doubled to match the shared count of
   * parcels sent (`PARCEL_TALLY`), which keeps a flag in its lowest bit.
   */
  #tally = 0;
  /** The value that `#tally` will have when the last parcel has arrived. `close` sets it. */
  #finalTally: number | undefined;

  constructor(caller: MessagePort, host: MessagePort, shared: Int32Array) {
    this.#caller = caller;
    this.#host = host;
    this.#shared = shared;
    caller.on('message', (request: StoreRequest) => this.#serve(request));
    host.on('message', (request: StoreRequest) => {
      // The calling thread sent a call's arguments here before it sent the call to the worker. But
      // messages on different ports can arrive in any order, so the worker's request for the
      // arguments could get here first. Read the calling thread's port before answering.
      this.#serveWaiting(caller);
      this.#serve(request);
    });
  }

  /**
   * Discards the stored arguments of every call, including any that are still on their way here.
   * Call this once the thread that runs the jobs has stopped.
   */
  close(): void {
    this.#host.close();
    this.#finalTally = Atomics.or(this.#shared, PARCEL_TALLY, 1);
    this.#discardAll();
  }

  #discardAll(): void {
    for (const parcel of this.#parcels.values()) void discard(parcel);
    this.#parcels.clear();
    if (this.#tally === this.#finalTally) this.#caller.close();
  }

  #keep(id: number, parcel: Parcel): void {
    this.#parcels.set(id, parcel);
    this.#tally = (this.#tally + 2) | 0;
    if (this.#finalTally !== undefined) this.#discardAll();
  }

  #serveWaiting(port: MessagePort): void {
    for (let got; (got = receiveMessageOnPort(port));) this.#serve(got.message);
  }

  #serve(request: StoreRequest): void {
    if (request[0] === 'keep') return this.#keep(request[1], request[2]);
    const parcel = this.#parcels.get(request[1]);
    this.#parcels.delete(request[1]);
    if (request[0] === 'claim') this.#handOver(parcel);
    else if (parcel) void discard(parcel);
  }

  #handOver(parcel: Parcel | undefined): void {
    this.#host.postMessage({ parcel }, parcel ?? []);
    Atomics.add(this.#shared, CLAIM_COUNT, 1);
    Atomics.notify(this.#shared, CLAIM_COUNT);
  }
}

/**
 * Sends the arguments of the call `id` to the supervisor thread, which stores them until the call
 * starts. If the store has closed, this discards the arguments.
 */
export function deposit(store: MessagePort, shared: Int32Array, id: number, parcel: Parcel): void {
  const isClosed = Atomics.add(shared, PARCEL_TALLY, 2) & 1;
  if (isClosed) void discard(parcel);
  else store.postMessage(['keep', id, parcel] satisfies StoreRequest, parcel);
}

/**
 * Fetches the stored arguments of the call `id` from the supervisor thread. Returns `undefined` if
 * the call has been cancelled. This blocks until the supervisor answers, so that calls still start
 * in the order they were made.
 */
export function claim(store: MessagePort, shared: Int32Array, id: number): Parcel | undefined {
  store.postMessage(['claim', id] satisfies StoreRequest);
  for (;;) {
    const count = Atomics.load(shared, CLAIM_COUNT);
    const answer = receiveMessageOnPort(store);
    if (answer) return answer.message.parcel;
    Atomics.wait(shared, CLAIM_COUNT, count);
  }
}

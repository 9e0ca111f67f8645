// The supervisor's store of parcels, with the caller's way to deposit one and the host's to claim one. See parcel.ts.

import { receiveMessageOnPort, type MessagePort } from 'node:worker_threads';
import { discard, type Parcel } from './parcel.js';
import { CLAIM_COUNT, PARCEL_TALLY, type StoreRequest } from './protocol.js';

export class ParcelStore {
  /** By the id of their call. */
  readonly #parcels = new Map<number, Parcel>();
  readonly #caller: MessagePort;
  readonly #host: MessagePort;
  readonly #shared: Int32Array;
  /** Counts the parcels that have arrived, in the same way as `PARCEL_TALLY`. */
  #tally = 0;
  /** The tally at which the last parcel has arrived. It is set by `close`. */
  #finalTally: number | undefined;

  constructor(caller: MessagePort, host: MessagePort, shared: Int32Array) {
    this.#caller = caller;
    this.#host = host;
    this.#shared = shared;
    caller.on('message', (request: StoreRequest) => this.#serve(request));
    host.on('message', (request: StoreRequest) => {
      // The caller sent the parcel before the call, but two ports keep no order between them.
      this.#serveWaiting(caller);
      this.#serve(request);
    });
  }

  /** Discards every parcel, including any that is still on its way. Call it once the host has stopped. */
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

/** Sends the parcel of the call `id` to the store. If the store has closed, it discards the parcel here. */
export function deposit(store: MessagePort, shared: Int32Array, id: number, parcel: Parcel): void {
  const isClosed = Atomics.add(shared, PARCEL_TALLY, 2) & 1;
  if (isClosed) void discard(parcel);
  else store.postMessage(['keep', id, parcel] satisfies StoreRequest, parcel);
}

/**
 * Gets the parcel of the call `id` from the store, unless the caller has had it discarded. It blocks
 * for the answer, so that calls start in the order in which they were made.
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

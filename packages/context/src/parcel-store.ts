// The supervisor's store of parcels, and the host's way of claiming one. See parcel.ts.

import { receiveMessageOnPort, type MessagePort } from 'node:worker_threads';
import { discard, type Parcel } from './parcel.js';
import { CLAIM_COUNT, type StoreRequest } from './protocol.js';

export class ParcelStore {
  /** By the id of their call. */
  readonly #parcels = new Map<number, Parcel>();
  readonly #caller: MessagePort;
  readonly #host: MessagePort;
  readonly #shared: Int32Array;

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

  /** Discards every parcel. Call it once the host has stopped. */
  close(): void {
    this.#serveWaiting(this.#caller);
    for (const parcel of this.#parcels.values()) void discard(parcel);
    this.#parcels.clear();
    this.#caller.close();
    this.#host.close();
  }

  #serveWaiting(port: MessagePort): void {
    for (let got; (got = receiveMessageOnPort(port));) this.#serve(got.message);
  }

  #serve(request: StoreRequest): void {
    if (request[0] === 'keep') return void this.#parcels.set(request[1], request[2]);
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

import { AsyncBarrier } from '@asyncex/barrier';
import { checkModel } from './harness/check.js';
import { failure, Model, type Options, type Settings } from './harness/model.js';

class BarrierModel extends Model {
  currentPhaseNumber = 0;

  constructor(
    settings: Settings,
    public participantCount: number,
  ) {
    super(settings);
  }

  signalAndWait(options: Options = {}) {
    if (options.signal?.aborted && !options.tryFirst) return Promise.reject(options.signal.reason);
    if (this.participantCount === 0) return Promise.reject(failure('InvalidStateError'));
    if (this.#arrived === this.participantCount - 1) return Promise.resolve(this.#endPhase());
    return this.ask({ canGo: () => false, go: () => this.currentPhaseNumber }, options);
  }

  addParticipants(count: number) {
    this.participantCount += count;
  }

  removeParticipants(count: number) {
    if (count > this.participantCount) throw failure('RangeError');
    if (this.participantCount - count < this.#arrived) throw failure('InvalidStateError');
    this.participantCount -= count;
    if (this.#arrived > 0 && this.#arrived === this.participantCount) this.#endPhase();
  }

  get #arrived() {
    return this.waiters.filter(({ options }) => !options.signal?.aborted).length;
  }

  #endPhase() {
    this.wake();
    return this.currentPhaseNumber++;
  }
}

checkModel('AsyncBarrier', {
  product: (options, pick) => new AsyncBarrier(pick.of(3, 2, 5, 1, 0), options),
  model: (settings, pick) => new BarrierModel(settings, pick.of(3, 2, 5, 1, 0)),
  observe: (barrier) => [barrier.participantCount, barrier.currentPhaseNumber],
  actions: {
    signalAndWait: { weight: 12, run: (barrier, pick) => barrier.signalAndWait(pick.options()) },
    addParticipants: (barrier, pick) => barrier.addParticipants(pick.of(1, 2, 0)),
    removeParticipants: (barrier, pick) => barrier.removeParticipants(pick.of(1, 2, 0)),
  },
});

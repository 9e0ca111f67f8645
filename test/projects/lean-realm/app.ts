export * as asyncex from 'asyncex';
export { typedJob } from './common/typed-job';

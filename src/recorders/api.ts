export { type Recorder, recorder, type RecorderOptions } from './recorder';
export { type Scheduled, scheduled, type ScheduledOptions } from './scheduled';

import { z } from 'zod';
import { duration } from './values';

export const alertsSchema = z.strictObject({
  cooldown: duration.prefault('15m').describe('The least time between messages about one alert.'),
});

export const UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['m', 60_000],
  ['s', 1000],
] as const;

/** Milliseconds as Prometheus and Alertmanager read them, in the largest unit that fits exactly. */
export function period(milliseconds: number): string {
  const whole = Math.round(milliseconds);
  const [unit, size] = UNITS.find(([, each]) => whole % each === 0) ?? ['ms', 1];
  return `${whole / size}${unit}`;
}

/** A number without the noise of binary fractions: 0.144, not 0.14400000000000013. */
export function tidy(value: number): number {
  return Number(value.toPrecision(12));
}

export function percent(share: number): string {
  return `${tidy(share * 100)}%`;
}

/** Text that stays as it is in a field that is read as a Go template. */
export function untemplated(text: string): string {
  return text.replace(/\{\{+/g, (braces) => `{{ "${braces}" }}`);
}

/** The value of the alert, in a Prometheus template. */
export const Value = {
  count: '{{ $value | printf "%.0f" }}',
  duration: '{{ $value | humanizeDuration }}',
  percent: '{{ $value | humanizePercentage }}',
} as const;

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

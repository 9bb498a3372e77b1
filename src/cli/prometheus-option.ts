import { InvalidArgumentError, Option } from 'commander';

export function httpUrl(text: string): string {
  if (/^https?:\/\//i.test(text) && URL.canParse(text)) return text;
  throw new InvalidArgumentError('Write a URL that starts with http:// or https://.');
}

export function prometheusOption(): Option {
  return new Option('--prometheus <url>', 'where Prometheus is')
    .argParser(httpUrl)
    .env('QUEUE_INSIGHTS_PROMETHEUS')
    .default('http://localhost:9090');
}

// Tests talk to loopback only, and take nothing from the shell that started them.
for (const name of Object.keys(process.env)) {
  if (/^(OTEL_|AWS_|REDIS_URL$|QUEUE_INSIGHTS_(?!CACHE))/.test(name)) delete process.env[name];
}
Object.assign(process.env, {
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_ACCESS_KEY_ID: 'test',
  AWS_SECRET_ACCESS_KEY: 'test',
  AWS_REGION: 'us-east-1',
});

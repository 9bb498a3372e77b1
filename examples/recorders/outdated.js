// A daily count of the outdated dependencies of the project in the working directory. Require it
// from an app that keeps running, or start it from crontab: by itself it counts once and ends.
//
//   node --import queue-insights/register examples/recorders/outdated.js
//   queue-insights report --recorder outdated --period 1d
const { execFile } = require('node:child_process');
const { recorder } = require('queue-insights');

function npmOutdated() {
  return new Promise((resolve, reject) => {
    // npm exits with 1 whenever it finds any, so only its output tells of a failure.
    execFile('npm', ['outdated', '--json'], (error, stdout) =>
      stdout ? resolve(stdout) : reject(error),
    );
  });
}

const majorOf = (version) => version.split('.')[0];

recorder('outdated').every('1d', async (outdated) => {
  const found = JSON.parse(await npmOutdated());
  if (found.error?.summary) throw new Error(found.error.summary);
  const installed = Object.values(found)
    .flat()
    .filter(({ current }) => current);
  const major = installed.filter(({ current, latest }) => majorOf(current) !== majorOf(latest));
  outdated.set('major', major.length);
  outdated.set('minor or patch', installed.length - major.length);
});

const { setTimeout: sleep } = require('node:timers/promises');

/** Stands in for real work: usually about `ms`, and now and then several times that. */
exports.work = (ms) => sleep(ms * (0.5 - Math.log(1 - Math.random()) / 2));

exports.sometimes = (share) => Math.random() < share;

// Preloaded into a node: each SIGUSR2 sets its wall clock off by the next of OFFSETS_MS.
const offsetsMs = JSON.parse(process.env.OFFSETS_MS);
const trueNow = Date.now;
let offsetMs = 0;
Date.now = () => trueNow() + offsetMs;
process.on('SIGUSR2', () => {
  offsetMs = offsetsMs.shift();
  console.log(`clock off by ${offsetMs}`);
});

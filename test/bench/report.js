export const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];

const spread = (values) =>
  `${median(values).toFixed(2)} (${Math.min(...values).toFixed(2)} to ${Math.max(...values).toFixed(2)})`;

/** Prints one result against its target. A miss fails the run. */
export function report(work, figures, met) {
  console.log(`${met ? 'met   ' : 'MISSED'}  ${work}: ${figures}`);
  if (!met) process.exitCode = 1;
}

export function reportRatio(work, ours, theirs, target) {
  const ratio = median(ours) / median(theirs);
  report(
    work,
    `${spread(ours)} against ${spread(theirs)} Gbit/s; ratio ${ratio.toFixed(2)}, target ${target}`,
    ratio >= target,
  );
}

/** Says why each test was skipped. With MESHNODE_NO_SKIPS set, a skip fails the run. */
export default class SkipReporter {
  onTestRunEnd(modules) {
    const skipped = modules.flatMap((module) => [...module.children.allTests('skipped')]);
    const reasons = skipped.map((test) => `${test.module.relativeModuleId}: ${test.result().note ?? test.fullName}`);
    for (const reason of new Set(reasons)) console.log(`skipped ${reason}`);
    if (skipped.length === 0 || !process.env.MESHNODE_NO_SKIPS) return;
    console.error('MESHNODE_NO_SKIPS is set, so these skips are failures.');
    process.exitCode = 1;
  }
}

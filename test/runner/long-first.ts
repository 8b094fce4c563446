import { BaseSequencer, type TestSpecification } from 'vitest/node'

const LONG =
  /\/test\/(lxd\/clients\/|package\/git|simulation\/|access\/routes|agent\/\w+-(contract|debian))/

/** Until it has timed them, Vitest starts the largest files first, but some of the longest are tiny. */
export class LongFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]) {
    const sorted = await super.sort(files)
    const isLong = ({ moduleId }: TestSpecification) => LONG.test(moduleId)
    return [...sorted.filter(isLong), ...sorted.filter((file) => !isLong(file))]
  }
}

// Preloaded into a gateway. Its clock starts at $FAULTY_CLOCK if that is set, and SIGUSR2 lets two hours pass.
const { FAULTY_CLOCK } = process.env;
const [wall, monotonic] = [Date.now, performance.now.bind(performance)];
const offset = FAULTY_CLOCK === undefined ? 0 : Number(FAULTY_CLOCK) - wall();
let passed = 0;

Date.now = () => wall() + offset + passed;
performance.now = () => monotonic() + passed;
process.on('SIGUSR2', () => (passed += 7_200_000));

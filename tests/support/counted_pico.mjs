// Runs the compiled loop on rp2040js with a model of the converter and the DAC, counting cycles.
// Usage: node counted_pico.mjs FOLDER_WITH_RP2040JS < job.json

import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";

const { Simulator } = createRequire(join(process.argv[2], "x"))("rp2040js");
const job = JSON.parse(readFileSync(0, "utf8"));
const { rp2040: mcu, clock } = new Simulator();
const { core, gpio } = mcu;

const CYCLE_NS = 8; // 125 MHz.
const BYTE_NS = 9.5 * 125; // At 8 MHz, with the idle bits that the real SPI leaves between bytes.
const ROUTINE_CYCLES = 150; // Charged for each call into MicroPython, which is not here.
const [CODE, OBJECTS, TABLE, ROUTINES, ARGUMENTS, STATE, COUNTS, RETURN, STACK] = [
  0, 0x2000, 0x2100, 0x2400, 0x2800, 0x3000, 0x4000, 0x10000, 0x20000,
].map((offset) => 0x20000000 + offset);
const [SELECT, READY, DAC_SELECT, ENABLE, STOP] = [5, 6, 9, 20, 22];

const put = (at, words) => words.forEach((word, k) => mcu.writeUint32(at + 4 * k, word >>> 0));
const get = (at, count) => Array.from({ length: count }, (_, k) => mcu.readUint32(at + 4 * k) | 0);
const after = (nanos, action) => clock.createAlarm(action).schedule(nanos);

// A function object leads by its context and its constants to the table of routines.
mcu.sram.set(Buffer.from(job.code, "hex"));
put(OBJECTS, [0, OBJECTS + 16, 0, 0, 0, 0, 0, OBJECTS + 32, ...Array(8).fill(TABLE)]);
put(TABLE, Array.from({ length: 100 }, (_, k) => ROUTINES + 4 * k + 1));
const same = (value) => value;
const routines = { 3: same, 4: same, [job.divide]: (a, b) => Math.floor((a | 0) / (b | 0)) };

for (const pin of [SELECT, READY, DAC_SELECT, ENABLE, STOP]) {
  put(0x40014004 + 8 * pin, [5]); // The function SIO.
  put(0x4001c004 + 4 * pin, [0x52]); // The pad's input on.
}
put(0xd0000010, [(1 << SELECT) | (1 << DAC_SELECT)]);
put(0xd0000020, [(1 << SELECT) | (1 << DAC_SELECT) | (1 << ENABLE)]);
put(0x4003c000, [0x87, 2]);
put(0x40040000, [0x07, 2]);
gpio[READY].setInputValue(true);
gpio[STOP].setInputValue(false);

const seen = { work_us: [], lost: 0, enable_us: [], dac: [], made_us: [] };

// Each conversion's voltage is its own time, in counts of 4 µs. The chip holds two.
let held = [], frame = [], last = [0, 0], busySince = null;
function convert() {
  const wrong = job.wrong && seen.made_us.length >= job.wrong.from ? job.wrong.kind : "";
  seen.made_us.push(clock.micros);
  if (wrong === "silent") return;
  if (wrong === "stop") gpio[STOP].setInputValue(true);
  const voltage = wrong === "voltage" ? 500000 : Math.round(clock.micros / 4);
  held.push([voltage, wrong === "current" ? -500000 : -voltage, wrong]);
  if (held.length > 2) held.shift(), seen.lost++;
  gpio[READY].setInputValue(false);
  after(1000 * job.period_us, convert);
}

function framed([voltage, current, wrong]) {
  const words = [wrong === "reset" ? 0x050000 : 0x010000, voltage << 4, current << 4];
  const bytes = words.flatMap((word) => [(word >> 16) & 255, (word >> 8) & 255, word & 255]);
  let crc = 0xffff;
  for (const byte of bytes) {
    for (let bit = 7; bit >= 0; bit--) {
      crc = ((crc << 1) & 0xffff) ^ (((crc >> 15) ^ (byte >> bit)) & 1 ? 0x1021 : 0);
    }
  }
  return [...bytes, crc >> 8, (crc & 255) ^ (wrong === "crc"), 0];
}

gpio[SELECT].addListener((high) => {
  if (high) {
    if (frame.length) throw new Error("the converter's select rose in mid-frame");
    return;
  }
  if (held.length) busySince = seen.made_us.at(-1);
  frame = framed((last = held.shift() ?? last));
  gpio[READY].setInputValue(!held.length);
});
mcu.spi[0].onTransmit = () => after(BYTE_NS, () => mcu.spi[0].completeTransmit(frame.shift()));

let word = [];
mcu.spi[1].onTransmit = (byte) =>
  after(BYTE_NS, () => (word.push(byte), mcu.spi[1].completeTransmit(0)));
gpio[DAC_SELECT].addListener((high) => {
  if (high && (word.length !== 2 || !mcu.spi[1].rxFIFO.empty)) throw new Error("a torn DAC word");
  if (high) seen.dac.push((word[0] << 8) | word[1]);
  word = [];
});
gpio[ENABLE].addListener(() => seen.enable_us.push(clock.micros));

// The work for a conversion lasts from its arrival until the loop next looks at the timer.
const timer = mcu.peripherals[0x40054], readTimer = timer.readUint32.bind(timer);
timer.readUint32 = (offset) => {
  if (busySince !== null) seen.work_us.push(clock.micros - busySince);
  busySince = null;
  return (readTimer(offset) + job.timer_start_us) >>> 0;
};

function call(conversions) {
  put(ARGUMENTS, [STATE, ...job.registers, COUNTS, conversions]);
  core.registers.set([OBJECTS, 7, 0, ARGUMENTS]);
  [core.SP, core.LR, core.PC] = [STACK, RETURN + 1, CODE];
  while (core.PC !== RETURN) {
    if (clock.micros > 2e6) throw new Error("the loop does not end");
    if (core.PC < ROUTINES) {
      clock.tick(CYCLE_NS * core.executeInstruction());
      continue;
    }
    const number = (core.PC - ROUTINES) / 4;
    if (!routines[number]) throw new Error(`the loop calls MicroPython's routine ${number}`);
    core.registers[0] = routines[number](core.registers[0], core.registers[1]);
    core.PC = core.LR & ~1;
    clock.tick(CYCLE_NS * ROUTINE_CYCLES);
  }
  busySince = null;
  return core.registers[0];
}

put(STATE, job.state);
after(1000 * job.period_us, convert);
let cause = 0, calls = 0;
do {
  cause = call(job.conversions);
  clock.tick(1000 * job.away_us[calls++ % job.away_us.length]);
} while (!cause && get(STATE, job.state.length)[job.running_word]);
console.log(JSON.stringify({ ...seen, cause, counts: get(COUNTS, 2 * job.samples) }));

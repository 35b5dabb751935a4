// Recording from the machine's camera, with no sound. The picture is never mirrored.
import { $, say } from "./dom.js";
import { send } from "./intake.js";

const WANTED = { audio: false, video: { width: { ideal: 1280 }, height: { ideal: 720 }, frameRate: { ideal: 60 } } };
const FORMS = ["video/webm;codecs=vp8", "video/webm", "video/mp4"];
const MAX_S = 600, MIN_FPS = 24;
let stream, recorder, clock;

async function open() {
  try {
    stream ??= await navigator.mediaDevices.getUserMedia(WANTED);
  } catch (error) {
    return say(error.name === "NotAllowedError" ? "The browser was not allowed to use the camera. Allow it beside the address, and try again."
      : "No camera could be opened. Check that one is plugged in, and that no other program is using it.", true);
  }
  const { frameRate } = stream.getVideoTracks()[0].getSettings();
  $("preview").srcObject = stream;
  $("camera").hidden = false;
  $("camera-state").textContent = frameRate < MIN_FPS ? `This camera gives only ${Math.round(frameRate)} frames a second, too few for fast taps.` : "";
  $("record").focus();
}

/** A recording that is under way is kept. */
export function closeCamera() {
  if (recorder?.state === "recording") recorder.stop();
  for (const track of stream?.getTracks() ?? []) track.stop();
  stream = $("preview").srcObject = null;
  $("camera").hidden = true;
}

function record() {
  if (recorder?.state === "recording") return recorder.stop();
  const mimeType = FORMS.find((form) => MediaRecorder.isTypeSupported(form)), pieces = [], began = new Date();
  recorder = new MediaRecorder(stream, { mimeType, videoBitsPerSecond: 8e6 });
  recorder.ondataavailable = (event) => pieces.push(event.data);
  recorder.onstop = () => {
    clearInterval(clock);
    $("record").textContent = "Start recording";
    closeCamera();
    const time = began.toLocaleString("sv").replaceAll(":", ".");
    send([new File(pieces, `Camera ${time}.${mimeType.includes("mp4") ? "mp4" : "webm"}`)]);
  };
  recorder.start(1000);
  $("record").textContent = "Stop and measure";
  clock = setInterval(() => {
    const seconds = Math.floor((Date.now() - began) / 1000);
    $("camera-state").textContent = `Recording, ${seconds} s`;
    if (seconds >= MAX_S) recorder.stop();
  }, 250);
}

$("camera-on").addEventListener("click", open);
$("camera-off").addEventListener("click", closeCamera);
$("record").addEventListener("click", record);

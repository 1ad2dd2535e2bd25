const CHUNK = 3 << 20;  // As base64 it stays well below the server's limit of 20 MB for a message.
const PATIENCE = 120_000;  // ms
const INVITATION = "Choose all parts together, such as .vhdr, .vmrk and .eeg.";

const base64 = (blob) => new Promise((resolve, reject) => {
  const reader = new FileReader();
  reader.onload = () => resolve(reader.result.slice(reader.result.lastIndexOf(",") + 1));
  reader.onerror = () => reject(new Error("The browser cannot read the file: it was moved or changed."));
  reader.readAsDataURL(blob);
});

export function render({model, el}) {
  const make = (tag, properties) => el.appendChild(Object.assign(document.createElement(tag), properties));
  let answered = () => {};
  model.on("msg:custom", (answer) => answered(answer));
  const send = (message) => new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error("The server stopped answering. Reload the page.")), PATIENCE);
    answered = ({error}) => { clearTimeout(timer); error ? reject(new Error(error)) : resolve(); };
    model.send_msg(message);
  });

  async function upload(files) {
    const total = files.reduce((sum, file) => sum + file.size, 0);
    let sent = 0;
    await send({files: files.map((file) => [file.webkitRelativePath || file.name, file.size])});
    for (const [place, file] of files.entries()) {
      for (let offset = 0; offset < file.size; offset += CHUNK) {
        status.textContent = `Uploading: ${(sent / 1e6).toFixed(0)} of ${(total / 1e6).toFixed(0)} MB`;
        const chunk = file.slice(offset, offset + CHUNK);
        await send({file: place, offset, chunk: await base64(chunk)});
        sent += chunk.size;
      }
    }
    await send({done: true});
    status.textContent = `Uploaded ${(total / 1e6).toFixed(1)} MB. It is deleted when this tab closes.`;
  }

  const buttons = [["Upload files", false], ["Upload a folder", true]].map(([textContent, webkitdirectory]) => {
    const input = make("input", {type: "file", multiple: true, webkitdirectory, hidden: true});
    input.onchange = async () => {
      const files = [...input.files];
      if (!files.length) return;
      buttons.forEach((button) => button.disabled = true);
      status.role = "status";
      try {
        await upload(files);
      } catch (error) {
        Object.assign(status, {role: "alert", textContent: error.message});
      }
      input.value = "";
      buttons.forEach((button) => button.disabled = false);
    };
    return make("button", {textContent, onclick: () => input.click()});
  });
  const status = make("p", {className: "tw-upload", textContent: INVITATION});
}

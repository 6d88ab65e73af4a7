-- A pandoc filter that fits the notebooks to the site and the README.

local readme = quarto.doc.is_format("gfm")

-- `make docs` copies the measured figures into the site. The README takes a plain image.
function Image(image)
  local alt = image.attributes["fig-alt"]
  if readme and alt then
    return pandoc.Image(alt, image.src)
  end
  image.src = image.src:gsub("^%.%./benchmarks/results/", "results/")
  return image
end

-- The README lies one folder above the notebooks.
function Link(link)
  if readme and link.target:match("^[%w_/]+%.ipynb") then
    link.target = "nbs/" .. link.target
  end
  return link
end

-- Quarto loads require.js and jQuery from the network for any HTML output. Ours are plain tables.
function Meta(meta)
  if meta["header-includes"] then
    meta["header-includes"] = meta["header-includes"]:map(function(include)
      return pandoc.Blocks(include):walk({
        RawBlock = function(raw) return raw.text:find("npm/requirejs", 1, true) and {} or nil end,
      })
    end)
  end
  return meta
end

-- nbdev documents every export. Where the page shows the source, that would say it twice.
local shown = {}

function CodeBlock(code)
  for keyword, name in ("\n" .. code.text):gmatch("\n(%l+) ([%w_]+)[(:]") do
    shown[name] = shown[name] or keyword == "def" or keyword == "class"
  end
end

function Pandoc(doc)
  return doc:walk({
    Header = function(header)
      return header.content[1].t == "Code" and shown[header.identifier] and {} or nil
    end,
    Div = function(div) return shown[div.attributes["data-symbol"] or ""] and {} or nil end,
  })
end

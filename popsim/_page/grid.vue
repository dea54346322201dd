<template>
  <div style="display: flex; flex-wrap: wrap; gap: 2px">
    <button
      v-for="cell in cells"
      :key="cell.agent"
      :data-agent="cell.agent"
      :title="cell.title"
      :aria-label="cell.title"
      :style="{
        width: '24px',
        height: '24px',
        fontSize: '10px',
        color: 'white',
        background: cell.shade,
        borderRadius: cell.source ? '12px' : '3px',
        outline: cell.agent === picked ? '3px solid black' : 'none',
      }"
      @click="pick(cell.agent)"
    >
      {{ cell.text }}
    </button>
  </div>
</template>
